"""How much work each --effort spends on a block, and how it cuts the block into stretches and strands."""

import math
from dataclasses import dataclass, replace

from ecgzip.payloads.lanes.layout import LANES, LONGEST_STRAND, MOST_LANES, MOST_STRANDS, Layout

_LONGEST_STRETCH = 120  # s: so that a damaged sector, which may touch two, costs only minutes
_USUAL_STRAND = 4096  # samples: no strand is made shorter than this for that, since it would cost too much
_SHORT_SAMPLES = 20_000  # so few are read together, so their strands need not decode alone
_FEWEST_FOR_WIDE = 80  # strands, from which they are counted in whole batches of the widest decoder


@dataclass(frozen=True, kw_only=True)
class Effort:
    strand: int  # samples, about: a longer one costs fewer bytes, and more time to read a few seconds from
    classes: int = 0  # of beats; 0 for no templates
    reach: tuple[float, float] = (0.25, 0.45)  # s of a template around its beat: these hold the P and the T wave
    taps: int  # that a channel may have, of all those below
    history: int  # samples of a channel's own past
    references: int = 1  # earlier channels whose deviations it draws on
    around: tuple[int, int]  # samples of each of those, before and after the present one
    residuals: bool = False  # whether it draws on all earlier channels' residuals, and judges the scale by one's
    hum: bool = False
    ramps: tuple[tuple[int, int], ...] = ()  # their contexts, from the median one
    ramp_history: int = 0  # samples of the past that have taps under a ramp too
    learned: int = 0  # samples of the past whose coefficients each strand learns
    rows: int  # samples that a fit looks at
    rounds: int = 0  # of fitting again, with the scales that a trial pass gave
    trial_every: int = 1  # a trial pass predicts one batch in so many


_ONE_RAMP, _TWO_RAMPS, _THREE_RAMPS = ((-1, 7),), ((-4, 2), (2, 10)), ((-4, 0), (0, 5), (5, 13))
_QRS = (0.08, 0.1)  # with few beats, only this much of a template pays for its bytes

_LONG_FAST = Effort(strand=4096, taps=8, history=8, around=(4, 2), rows=4096, trial_every=16)
_LONG = Effort(
    strand=2900,
    classes=5,
    taps=20,
    history=24,
    references=2,
    around=(8, 4),
    residuals=True,
    hum=True,
    ramps=_ONE_RAMP,
    ramp_history=10,
    rows=1 << 13,
    rounds=1,
    trial_every=4,
)
_LONG_BEST = replace(
    _LONG,
    strand=32768,
    classes=8,
    reach=(0.25, 0.6),
    taps=128,
    history=96,
    references=7,
    around=(24, 8),
    ramps=_THREE_RAMPS,
    ramp_history=16,
    learned=48,
    rows=1 << 17,
    rounds=3,
    trial_every=1,
)

# Short channels cannot pay for many coefficients, and are many to a database.
_SHORT_FAST = Effort(strand=1024, taps=12, history=8, around=(4, 2), rows=1024)
_SHORT = replace(_LONG, strand=1024, classes=1, taps=32, history=20, around=(5, 2), ramp_history=6, rows=4096)
_SHORT_BEST = replace(
    _SHORT,
    strand=2500,
    taps=64,
    history=32,
    references=7,
    around=(12, 4),
    ramps=_TWO_RAMPS,
    ramp_history=12,
    rows=1 << 15,
    rounds=3,
)
_SHORT_TRIALS = [replace(_SHORT_BEST, reach=_QRS), replace(_SHORT_BEST, classes=0)]
# On a short 12-lead record, templates would save little for much time: the other leads tell most of it.
_MANY = Effort(strand=320, taps=24, history=10, references=2, around=(5, 2), residuals=True, rows=1024)
_MANY_FAST = replace(_SHORT_FAST, strand=640)

_SHORT_SAMPLES = 20_000  # so a resting ECG of ten seconds is short at any usual rate
_MANY_LEADS = 8  # the independent ones of a 12-lead ECG


def efforts_for(name: str, samples: int, channels: int) -> list[Effort]:
    """Those to try. The smallest result stands, so the best is never larger than the default."""
    if samples >= _SHORT_SAMPLES:
        fast, default, best = _LONG_FAST, [_LONG], [_LONG_BEST]
    elif channels >= _MANY_LEADS:
        fast, default, best = _MANY_FAST, [_MANY], _SHORT_TRIALS
    else:  # whether a few beats pay for their template is best found by trying
        fast, default = _SHORT_FAST, [_SHORT, replace(_SHORT, classes=0)]
        best = [*_SHORT_TRIALS, _SHORT_BEST, replace(_SHORT_BEST, classes=3)]
    return {"fast": [fast], "default": default, "best": best + default}[name]


def layout_for(count: int, rate: float, effort: Effort) -> Layout:
    length = min(effort.strand, max(_USUAL_STRAND, _LONGEST_STRETCH * rate))
    strands = math.ceil(count / max(length, 1.25 * math.sqrt(count)))  # or the padding could fill a whole strand
    if count < _SHORT_SAMPLES:
        return Layout(count, 1, min(strands, MOST_STRANDS))
    if strands > LANES:  # whole batches, since idle lanes take as long as busy ones
        batch = LANES if strands < _FEWEST_FOR_WIDE else MOST_LANES
        strands = batch * max(round(strands / batch), math.ceil(count / LONGEST_STRAND / batch))
    return Layout(count, strands, 1)
