"""Lossy coding under a promise: earlier channels, beat templates, and a wavelet on what is left."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ecgzip.algorithms.beat.lead_weights import lead_weights
from ecgzip.algorithms.beat.step_search import StepSearch, cost_in_bits, first_step, typical_stretch
from ecgzip.algorithms.beat.templates import Means, TemplateFitter, rough_bits, step_code
from ecgzip.algorithms.beats.clustering import aligned_beats, by_frequency
from ecgzip.algorithms.beats.detector import Times
from ecgzip.algorithms.lossless.encoder import encode_channels
from ecgzip.algorithms.task import Lead, Task
from ecgzip.model.measures import moments
from ecgzip.model.promise import Bound
from ecgzip.model.record import HIGHEST, Reals, Samples
from ecgzip.payloads import Part
from ecgzip.payloads.beat.bands import fresh_state
from ecgzip.payloads.beat.stream import BeatStream, Channel, add_templates, mixed
from ecgzip.payloads.beat.wavelet import MOST_LEVELS, analyse
from ecgzip.payloads.binary_coder.beat_grid import NO_BEATS, Beats

_ATOMS = {"fast": 0, "default": 12, "best": 24}  # ways in which a class's beats may vary
_MOST_CLASSES = 12
_CLASS_GAIN = 0.12  # far above the lossless codec's: here every template has to be stored
_BEFORE, _AFTER = 0.35, 0.7  # s of a template around its beat, to hold the P and the T wave
_CLEAR_GAIN = 0.75  # where a rough estimate of the cost falls to this share, no real trial is needed
_BEST_OVER_FAST = 0.7  # the least share of its fast size that the lossless codec may reach with more effort
_STEP_PER_QRS, _ANY_STEP = 0.2, 2.0**40
_STEP_PER_RMS = 8  # up to this step the error is spread over the signal, and not gathered in a few places
_MANY_BEATS = 1200  # so many nearly always pay for their atoms, without a trial
_BEAT_BITS = 7  # about what a position and a class cost


def encode(task: Task) -> list[Part]:
    part = _Encoder(task).within_bounds() if task.budget is None else _Encoder(task).within_budget(task.budget)
    return [_or_predictive(task, part)]


def _or_predictive(task: Task, part: Part | None) -> Part:
    """The lossless codec's part where that is smaller or fits the budget: on the samples, or on coarser ones."""
    limit = math.inf if part is None else max(part.size, task.budget or 0)
    if part and _is_hopeless(task, limit):
        return part
    exact = [lead.samples for lead in task.leads]
    coarse = exact if task.budget is not None else [_coarsened(lead) for lead in task.leads]
    for channels in [coarse] + [exact] * any(a is not b for a, b in zip(exact, coarse, strict=True)):
        found = encode_channels(channels, task.leads[0].rate, "fast")
        if _BEST_OVER_FAST * found.size > limit:
            if len(channels) < 3:  # exact samples can win only by leads that follow from others
                break
            continue
        if task.effort != "fast":
            found = min(found, encode_channels(channels, task.leads[0].rate, task.effort), key=lambda part: part.size)
        if found.size <= limit:
            part, limit = found, found.size
    assert part is not None
    return part


def _is_hopeless(task: Task, limit: float) -> bool:
    """Whether a few stretches of a long block show that the lossless codec cannot come near `limit` bytes."""
    count = len(task.leads[0].samples)
    if count < 100_000 or len(task.leads) > 2:
        return False
    times = (np.linspace(0, count - 1024, 24).astype(np.int64)[:, None] + np.arange(1024)).ravel()
    channels = []
    for lead in task.leads:
        largest, budget = lead.bound
        share = Bound(largest, budget and budget * len(times) / count)
        excerpt = Lead(lead.samples[times], lead.rate, bound=share)
        channels.append(excerpt.samples if task.budget is not None else _coarsened(excerpt))
    size = encode_channels(channels, task.leads[0].rate, "fast").size - 300  # less what its parameters may take
    return 0.9 * _BEST_OVER_FAST * size * count / len(times) > limit


def _coarsened(lead: Lead) -> Samples:
    """The samples on the widest grid that keeps the bound."""
    largest, budget = lead.bound
    half = math.inf if budget is None else math.sqrt(3 * budget / len(lead.samples))
    half = min(half, 2**32 if largest is None else largest)
    for reach in range(int(half), 0, -max(1, int(half) // 4)):
        grid = (lead.samples + np.int64(reach)) // (2 * reach + 1) * (2 * reach + 1)
        samples = np.clip(grid, -HIGHEST, HIGHEST).astype(np.int32)
        if budget is None or lead.bound.allows(moments(lead.original, samples)):
            return samples
    return lead.samples


@dataclass
class _Study:
    """What is known of a channel before it is coded."""

    offset: int
    plain: Reals  # its wavelet coefficients
    means: Means | None = None
    features: Reals | None = None  # those of its rest and of its templates
    plain_bits: float = 0.0  # rough costs of the two
    feature_bits: float = 0.0


class _Encoder:
    def __init__(self, task: Task) -> None:
        self._task, self._leads = task, task.leads
        self._count, self._rate = len(task.leads[0].samples), task.leads[0].rate
        # The coarsest band ends near 0.7 Hz, below the heart's rate.
        self._levels = min(max(round(math.log2(self._rate / 1.4)), 4), MOST_LEVELS)
        self._studies = []
        for lead in self._leads:
            offset = round(float(lead.samples.mean()))
            self._studies.append(_Study(offset, analyse(lead.samples - float(offset), self._levels)))
        self._fitter: TemplateFitter | None = None
        self._judged = 0

    def within_bounds(self) -> Part | None:
        self._choose_beats(
            [first_step(study.plain, lead) for study, lead in zip(self._studies, self._leads, strict=True)]
        )
        stream = self._stream()
        decoded: list[Samples] = []
        steps: list[float] = []
        for lead, study in zip(self._leads, self._studies, strict=True):
            step = first_step(self._features(study)[: self._count], lead)
            step *= 1.1 if lead.bound.max_error is None else 1  # atoms will leave room for more
            steps.append(min(step, coarsest := self._coarsest_step(lead, study)))
            channel = self._sketch(len(decoded), steps, decoded, stream)
            search = StepSearch(lead, self._prediction(channel, decoded, stream), stream)
            if (trial := search.best(coarsest)) is None:
                return None
            stream.code_channel(replace(channel, step=trial.step, sizes=trial.sizes, corrections=trial.corrections))
            decoded.append(trial.decoded)
        return stream.finish()

    def _coarsest_step(self, lead: Lead, study: _Study) -> float:
        """A clean record's allowance could all be spent on one beat. The rest must stay fine enough to mend it."""
        if not self._fitter or not study.means:
            return _ANY_STEP
        allowed = math.sqrt((lead.bound.squared_error or 0) / self._count)
        return max(
            _STEP_PER_QRS * float(np.ptp(study.means.templates[0])),
            _STEP_PER_RMS * allowed,
            1.5 * (lead.bound.max_error or 1),
        )

    def within_budget(self, budget: int) -> Part:
        """One search for all channels, whose steps keep to their spreads so that their PRDs come out alike."""
        spreads = [max(float(lead.samples.std()), 0.1) for lead in self._leads]

        def guess(tables: list[Reals]) -> float:
            some = np.concatenate(
                [t[:: max(1, len(t) // 10_000) | 1] / s for t, s in zip(tables, spreads, strict=True)]
            )
            low, high = -12.0, 12.0
            for _ in range(12):
                middle = (low + high) / 2
                sizes = np.abs(some) / 2**middle
                bits = np.log2(sizes[sizes > 0.6] * 24).sum() * self._count * len(tables) / len(some)
                low, high = (middle, high) if bits > 8 * budget else (low, middle)
            return high

        scale = guess([study.plain for study in self._studies])
        self._choose_beats([2**scale * spread for spread in spreads])
        scale = guess([self._features(study) for study in self._studies])
        sketches: list[Channel] = []
        fitting: Part | None = None
        low, high = -40.0, 40.0
        for attempt in range(30):
            part = self._at_steps([2**scale * spread for spread in spreads], sketches)
            miss = math.log2(part.size / max(0.997 * budget, 1))
            if part.size <= budget:
                fitting, high = part if not fitting or part.size > fitting.size else fitting, scale
                if part.size >= 0.992 * budget or attempt >= 6 or scale < -14:
                    break
            elif scale > 12 or attempt == 12:
                if fitting or not self._fitter:
                    break
                self._fitter, low, high = None, -40.0, 40.0  # not even the beats' positions fit
                sketches.clear()
            else:
                low = scale
            if abs(miss) > 0.4:
                sketches.clear()
                low, high = low - 0.2, high + 0.2
            scale += miss * (1.2 + attempt // 4)
            scale = scale if low < scale < high else (low + high) / 2
        return fitting or part

    def _at_steps(self, steps: list[float], sketches: list[Channel]) -> Part:
        """`sketches` keeps each channel's weights and templates from one call to the next."""
        stream = self._stream()
        decoded: list[Samples] = []
        for number, lead in enumerate(self._leads):
            if number == len(sketches):
                sketches.append(self._sketch(number, steps, decoded, stream))
            search = StepSearch(lead, self._prediction(sketches[number], decoded, stream), stream)
            trial = search.trial(step_code(max(steps[number], 0.25)))
            stream.code_channel(replace(sketches[number], step=trial.step, sizes=trial.sizes))
            decoded.append(trial.decoded)
        return stream.finish()

    def _stream(self) -> BeatStream:
        return BeatStream(self._count, self._levels, self._fitter.beats if self._fitter else NO_BEATS)

    def _features(self, study: _Study) -> Reals:
        return study.features if self._fitter and study.features is not None else study.plain

    def _prediction(self, channel: Channel, decoded: list[Samples], stream: BeatStream) -> Reals:
        prediction = mixed(self._count, channel.offset, channel.weights, decoded)
        add_templates(prediction, channel.shapes, stream.beats)
        return prediction

    def _choose_beats(self, steps: list[float]) -> None:
        """Finds the beats and their mean templates, and keeps them if they save more than they cost."""
        channels = [lead.samples for lead in self._leads]
        positions, classes = aligned_beats(
            channels, self._rate, _MOST_CLASSES, _CLASS_GAIN, float(np.square(steps).mean())
        )
        if len(positions) < 3:
            return
        usual = float(np.median(np.diff(positions))) / 4
        before = round(min(_BEFORE * self._rate, 0.45 * usual))
        after = round(min(_AFTER * self._rate, 0.85 * usual))
        positions = self._coarser(positions, steps)
        fitter = TemplateFitter(Beats(positions, by_frequency(classes), before, after), self._count, self._rate)
        self._judged = typical_stretch(fitter.beats, self._count)
        side_bits, state = _BEAT_BITS * float(len(positions)), fresh_state()
        with_templates, without = side_bits, 0.0
        for lead, study, step in zip(self._leads, self._studies, steps, strict=True):
            study.means = fitter.means(lead.samples - float(study.offset))
            study.features = np.concatenate(
                [analyse(study.means.rest, self._levels), fitter.weighted_coefficients(study.means)]
            )
            study.plain_bits = rough_bits(study.plain, step)
            study.feature_bits = rough_bits(study.features, step)
            with_templates += min(study.feature_bits, study.plain_bits)
            without += study.plain_bits
        if with_templates > _CLEAR_GAIN * without:  # too close for the rough estimate: count for real
            with_templates, without = side_bits, 0.0
            for study, step in zip(self._studies, steps, strict=True):
                assert study.means is not None and study.features is not None
                plain = cost_in_bits(study.plain, step, self._levels, state, NO_BEATS, self._judged)
                rest = cost_in_bits(
                    study.features[: self._count], step, self._levels, state, fitter.beats, self._judged
                )
                with_templates += min(plain, rest + fitter.shapes(study.means, step, state, 0)[1])
                without += plain
        self._fitter = fitter if with_templates < without else None

    def _coarser(self, positions: Times, steps: list[float]) -> Times:
        """A finer position costs a bit a beat, and pays only if the QRS is steep against the step."""
        reach = round(0.05 * self._rate)
        around = (positions[:: max(1, len(positions) // 100), None] >> 2) + np.arange(-reach, reach + 1)
        steepness = 1e-9
        for lead, step in zip(self._leads, steps, strict=True):
            steepness += np.square(np.diff(lead.samples[around].astype(np.float64)) / step).sum(axis=1).mean()
        grain = min(max(round(math.log2(9 / math.sqrt(steepness))), 0), 3)
        return (positions + (1 << grain >> 1)) >> grain << grain

    def _sketch(self, number: int, steps: list[float], decoded: list[Samples], stream: BeatStream) -> Channel:
        """A channel's weights, offset and templates, for a rest that will be coded at about steps[number]."""
        study, step, samples = self._studies[number], steps[number], self._leads[number].samples
        weights = lead_weights([self._features(other) for other in self._studies[: number + 1]], steps[: number + 1])
        channel, signal, plain, means = Channel(study.offset, weights), None, study.plain, study.means
        if any(weights):
            signal = samples - mixed(self._count, 0, weights, decoded)
            channel.offset = round(float(signal.mean()))
            signal -= channel.offset
            plain = analyse(signal, self._levels)
        if not self._fitter or means is None:
            return channel
        means = means if signal is None else self._fitter.means(signal)
        least = math.inf
        if signal is not None or study.feature_bits > _CLEAR_GAIN * study.plain_bits:
            least = cost_in_bits(plain, step, self._levels, stream.rest_state, stream.beats, self._judged)
        for atoms in dict.fromkeys([_ATOMS[self._task.effort], 0]):
            shapes, bits = self._fitter.shapes(means, step, stream.atom_state, atoms)
            candidate = replace(channel, shapes=shapes)
            if least == math.inf and self._task.effort != "best" and len(stream.beats.positions) >= _MANY_BEATS:
                return candidate
            rest = analyse(samples - self._prediction(candidate, decoded, stream), self._levels)
            bits += cost_in_bits(rest, step, self._levels, stream.rest_state, stream.beats, self._judged)
            if bits < least:
                channel, least = candidate, bits
            if all(len(own.sizes) < 2 for own in shapes):
                break
        return channel
