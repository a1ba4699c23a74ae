"""Any record, from any format to any other, with and without a span, channels and a target: right, or refused.

What is right is what other readers see in the input and in the output. ECGZIP_PAIRS sets the seeds for each pair.
"""

import io
import itertools
import math
import os
import re
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pytest
import random_records
from oracles import Seen, see
from support import ROOT, Pipe

import ecgzip

KINDS = ("wfdb", "edf", "csv", "raw")
SEEDS = int(os.environ.get("ECGZIP_PAIRS", "3"))
BOUND = 3  # ADC units
SOON = 2e-6  # s
HUGE = 2**31


@dataclass
class Case:
    before: Seen
    source: str
    target: str
    numbers: list[int]
    span: tuple[float, float] | None
    is_lossy: bool
    notes: str = ""

    @property
    def channels(self):
        return [self.before.channels[number] for number in self.numbers]

    @property
    def frame(self):
        """The longest that a frame of the chosen channels can be, in seconds."""
        rates = [Fraction(channel.rate).limit_denominator(100) for channel in self.before.channels]
        return (
            float(math.lcm(*(rate.denominator for rate in rates)) / math.gcd(*(rate.numerator for rate in rates))) * 4
        )

    def near(self, channel):
        """Which of a channel's samples the output may hold."""
        start, stop = self.span or (-math.inf, math.inf)
        return (channel.times > start - self.frame) & (channel.times < stop + self.frame)

    def inside(self, times):
        start, stop = self.span or (-math.inf, math.inf)
        return (times > start - SOON) & (times < stop - SOON)

    @property
    def has_holes(self):
        return (
            any(len(channel.times) < round(self.before.seconds * channel.rate) for channel in self.channels)
            or self.source == "csv"
        )


def scale_changes(case):
    return any(len(set(np.round(np.log(channel.steps), 9))) > 1 for channel in case.channels)


def off_grid(case):
    return any(
        np.abs((turns := channel.times * channel.rate) - np.rint(turns)).max() > 1e-3 for channel in case.channels
    )


def digital_beyond(case, low, high):
    slack = BOUND * case.is_lossy
    return any(
        ((x := channel.digital[case.near(channel)]) < low + slack).any() or (x > high - slack).any()
        for channel in case.channels
    )


# The refusals that these records can meet, each with when it is due.
REFUSALS = {
    "differ in rate": lambda case: (
        case.target in ("csv", "raw") and len({channel.rate for channel in case.channels}) > 1
    ),
    "invalid samples, which EDF cannot mark": lambda case: case.target == "edf" and case.has_holes,
    "changes between segments": lambda case: case.target in ("edf", "raw") and scale_changes(case),
    "off the grid of its frames": lambda case: case.target in ("wfdb", "raw") and off_grid(case),
    "does not fit raw's 16 bits": lambda case: case.target == "raw" and digital_beyond(case, -32767, 32767),
    "valid -32768": lambda case: case.target == "raw" and digital_beyond(case, -32767, HUGE),
    "no samples to write as EDF": lambda case: not any(case.inside(channel.times).any() for channel in case.channels),
    "a gap is too short": lambda case: case.target == "edf" and case.has_holes,
    # 16 bits of steps above 0.3 mV end beyond seven digits and a sign, if a segment counts them in µV.
    "EDF cannot state the scale": lambda case: (
        case.target == "edf" and case.source == "wfdb" and any((channel.steps > 0.3).any() for channel in case.channels)
    ),
}


def test_the_docs_list_these_refusals():
    text = (ROOT / "docs/formats.md").read_text(encoding="utf-8").partition("## Refusals")[2]
    assert [cause for cause in REFUSALS if cause not in text] == []


@pytest.mark.filterwarnings("ignore:The inplace keyword")
@pytest.mark.parametrize("source, target", list(itertools.product(KINDS, KINDS)))
def test_every_output_is_right_or_refused(source, target, tmp_path):
    right = 0
    for seed in range(SEEDS):
        rng = np.random.default_rng([seed, KINDS.index(source), KINDS.index(target)])
        (folder := tmp_path / str(seed)).mkdir()
        path, reading, layout = random_records.make(source, folder, rng)
        before = see(path, **layout)
        count, seconds = len(before.channels), before.seconds
        for number, (cut, chosen, is_lossy) in enumerate(itertools.product([False, True], repeat=3)):
            numbers = random_records.some(rng, range(count), count) if chosen else list(range(count))
            start = round(rng.uniform(0, 0.7 * seconds), int(rng.integers(1, 4)))
            span = (start, round(start + rng.uniform(0.05, 0.6) * seconds, 3)) if cut else None
            case = Case(before, source, target, numbers, span, is_lossy)
            try:
                right += convert(case, path, reading, folder / f"out{number}", rng)
            except Exception as error:
                error.add_note(f"seed {seed}, {path}, span {span}, channels {numbers}, lossy {is_lossy}: {case.notes}")
                raise
    assert right > SEEDS


def convert(case, path, reading, output, rng):
    """Whether it was not refused. The choice is made in the encode or in the decode, which may read a pipe."""
    choice = {"channels": case.numbers} | (dict(zip(("start", "stop"), case.span, strict=True)) if case.span else {})
    early = rng.random() < 0.4
    options = {"max_error": BOUND, "algorithm": random_records.pick(rng, ["beat", "sapa2"])} if case.is_lossy else {}
    options |= {"block": random_records.pick(rng, [None, 0.7])} | (choice if early else {})
    encoded = ecgzip.encode(path, stream := io.BytesIO(), **reading, **options)
    ecgzip.open(data := stream.getvalue()).check(path)
    try:
        given = Pipe(data) if rng.random() < 0.2 else data
        decoded = ecgzip.decode(given, output, format=case.target, **({} if early else choice))
    except ecgzip.OutputError as error:
        assert any(cause in str(error) and is_due(case) for cause, is_due in REFUSALS.items()), error
        assert not output.exists()
        return False
    case.notes = " ".join(encoded.notes + decoded.notes)
    main = [output for output in decoded.outputs if output.suffix in (".hea", ".edf", ".bdf", ".csv", ".raw")][-1]
    rate = case.channels[0].rate
    after = see(main, rate=rate, count=len(case.numbers)) if case.target == "raw" else see(main)
    offset = check_start(case, after)
    for old, new in zip(case.channels, after.channels, strict=True):
        check_channel(case, old, new, offset)
    check_events(case, after, offset)
    check_words(case, after)
    return True


def check_start(case, after):
    """When the output begins, in the input's seconds."""
    if case.before.start and case.target in ("wfdb", "edf"):
        return (after.start - case.before.start).total_seconds()
    if case.before.start:  # the note must then name it
        stated = re.search(r"start \((.*?)\)", case.notes)[1]
        return (type(case.before.start).fromisoformat(stated) - case.before.start).total_seconds()
    rate = case.channels[0].rate
    return math.floor(case.span[0] * rate + SOON) / rate if case.span else 0.0


def check_channel(case, old, new, offset):
    times = new.times + offset
    slack = SOON + (0.5 / max(channel.rate for channel in case.channels) if "later samples move" in case.notes else 0)
    if not len(old.times):
        assert not len(times)
        return
    places = np.clip(np.searchsorted(old.times, times - slack), 0, len(old.times) - 1)
    is_real = np.abs(old.times[places] - times) <= slack
    if "the last value is repeated" in case.notes:  # which hides whatever the input had there
        is_real &= ~((np.diff(new.values, prepend=np.nan) == 0) & ~case.inside(times))
        assert np.all(is_real | (np.diff(new.values, prepend=np.nan) == 0))
    else:
        assert is_real.all(), "a sample is at a time at which the input has none"
    places, values, digital = places[is_real], new.values[is_real], new.digital[is_real]
    assert set(np.flatnonzero(case.inside(old.times))) <= set(places), "a sample is missing"
    assert case.near(old)[places].all(), "a sample lies outside the span"
    if not len(places):
        return

    steps = (
        old.steps[places] if case.source != "csv" else 0.005 * (np.abs(old.values).max() / np.abs(old.digital).max())
    )
    if case.target == "raw" or case.source == "raw":  # which holds ADC values alone
        wanted = old.digital[places] * (200 if case.source == "csv" else 1)
        assert np.abs(digital - wanted).max() <= BOUND * case.is_lossy + 1e-6
        return
    allowed = (
        BOUND * case.is_lossy + 0.5 * ("up to half an ADC unit" in case.notes) + (0.5 if case.target == "edf" else 0)
    )
    assert np.all(np.abs(values - old.values[places]) <= (allowed + 1e-3) * steps)
    assert new.name == old.name
    assert new.units == old.units or (old.units, new.units) == ("a.u.", "au") and "'au'" in case.notes


def check_events(case, after, offset):
    wanted = []
    for onset, text, number, is_general in case.before.events:
        words, _, lasting = text.partition(" duration: ")
        is_chosen = number is None or number in case.numbers
        if case.inside(np.array(onset)) and is_chosen:
            wanted.append((onset, words, None if number is None else case.numbers.index(number), is_general))
    if case.target in ("csv", "raw"):
        assert not wanted or "annotations are not carried" in case.notes
        return
    tick = (
        max(0.01, *(1 / (channel.rate or 1) for channel in after.channels)) if "moved one tick on" in case.notes else 0
    )
    found = [(onset + offset, re.sub(r"^(atr|qrs): | duration: .*", "", text), n) for onset, text, n, _ in after.events]
    for onset, words, number, is_general in wanted:
        alike = [n for time, text, n in found if text == words and -SOON < time - onset < tick + SOON]
        is_general |= not number  # WFDB says 0 for none
        assert number in alike or (is_general and None in alike) or (number is None and 0 in alike), (onset, words)
    for onset, words, _ in found:
        sources = [
            (time, text)
            for time, text, *_ in case.before.events
            if text.partition(" duration: ")[0] == words.partition("@@")[0]
        ]
        assert any(-SOON < onset - time < tick + SOON + 1.5 * ("duration" in text) for time, text in sources), (
            onset,
            words,
        )


def check_words(case, after):
    said = after.text + case.notes * (case.target == "raw")
    assert ("ecgzip: lossy" in said) == case.is_lossy
    assert f"max error {BOUND} ADC units" in said or not case.is_lossy
    for fact, note in (
        ("digoxin", "comments"),
        ("Doe_J", "comments"),
        ("bed 7", "comments"),
        ("TELEMETRY", "comments"),
    ):
        assert fact not in case.before.text or fact in after.text or (note in case.notes and case.source != case.target)
    if case.source == case.target == "edf" and len(case.numbers) == len(case.before.channels):
        assert after.text.count("HP:0.1Hz LP:75Hz") == case.before.text.count("HP:0.1Hz LP:75Hz")
