"""One channel's residual at one step: quantised, decoded as the payload will, and mended where it must be."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgzip.algorithms.beat.costs import PRICE, quantise
from ecgzip.algorithms.beat.guard.mending import Mender, Places
from ecgzip.algorithms.beat.guard.places import LEAST_RMS, Guard, correction_unit
from ecgzip.algorithms.beat.loops import difference, less_prediction, samples_beyond
from ecgzip.algorithms.qrs.detector import Times
from ecgzip.algorithms.task import Lead
from ecgzip.model.record import Reals, Samples
from ecgzip.payloads.beat.bands import BandCoder
from ecgzip.payloads.beat.corrections import Corrections, code_corrections
from ecgzip.payloads.beat.stream import BeatStream, step_size
from ecgzip.payloads.beat.wavelet import analyse, rounded_sum
from ecgzip.payloads.binary_coder.coder import BinaryCoder

_PRICE_UNDER_MAX_ERROR = 0.1  # a bit is worth less there, since error costs corrections too
_RMS_SLACK = 0.97  # mending lowers the RMS error, and so the guard's thresholds; beyond this share it is done again


@dataclass
class Trial:
    step: int  # its code
    indices: Samples  # the quantised coefficients
    corrections: Corrections
    decoded: Samples
    squared_error: float
    index_bits: float = 0.0  # about

    def correction_bits(self) -> int:
        code_corrections(coder := BinaryCoder(), self.corrections, len(self.decoded))
        return 8 * coder.written()


class Coupling(NamedTuple):
    """For a lead whose errors also become those of leads that are derived from it."""

    aim: Reals  # the errors that would suit those best
    limits: tuple[Reals, Reals] | None  # the least and the largest error of each sample, under a maximum error
    load: Callable[[Reals], float] | None  # what its errors count as, under a squared error


def corrections_within(lead: Lead, decoded: Samples) -> Corrections:
    """The least that brings samples within a lead's maximum error."""
    if (largest := lead.bound.max_error) is None:
        return Corrections()
    error = difference(lead.samples, decoded)
    times = samples_beyond(error if lead.valid is None else error * lead.valid, largest)
    return Corrections(1, times, (error[times] - np.copysign(largest, error[times])).astype(np.int64))


class Residual:
    """The guard takes the RMS error to be `laxity` times what it is, and so keeps only the taller waves."""

    def __init__(
        self,
        lead: Lead,
        prediction: Reals,
        stream: BeatStream,
        guard: Guard | None,
        laxity: float = 1,
        coupling: Coupling | None = None,
    ) -> None:
        self.lead, self.prediction, self._stream, self.coupling = lead, prediction, stream, coupling
        self._guard, self._laxity = guard, laxity
        self._valid_count = max(1, len(lead.samples) if lead.valid is None else int(lead.valid.sum()))
        aimed = prediction + coupling.aim if coupling else prediction
        self.coefficients = analyse(less_prediction(lead.samples, aimed), stream.levels)

    def trial(self, step: int) -> Trial:
        stream, size = self._stream, step_size(step)
        quantiser = BandCoder(stream.residual_state.copy(), None, stream.beats)
        price = PRICE if self.lead.bound.max_error is None else _PRICE_UNDER_MAX_ERROR
        trial = self.finished(quantise(quantiser, self.coefficients, size, price, stream.levels, stream.previous), step)
        trial.index_bits = quantiser.bits
        return trial

    def finished(self, indices: Samples, step: int) -> Trial:
        """With the corrections that these indices need. The guard may change some of them."""
        levels, guard = self._stream.levels, self._guard
        decoded = self._decoded(indices, step)
        error, rms = self._error(decoded), 0.0
        if guard:
            places = self._places(error, self._rms(error))
            mender = Mender(error, guard.least_flank)
            if mender.move_indices(places, self.coefficients, indices, step_size(step), levels, PRICE):
                decoded = self._decoded(indices, step)
                error = self._error(decoded)
            rms = _RMS_SLACK**0.5 * self._rms(error)
        corrections = self._corrections(error, rms)
        while rms > LEAST_RMS and (left := self._rms(error)) < _RMS_SLACK * rms:
            rms, error = _RMS_SLACK * left, self._error(decoded)
            corrections = self._corrections(error, rms)
        corrections.apply(decoded)
        load = self.coupling and self.coupling.load
        return Trial(step, indices, corrections, decoded, load(error) if load else float(error @ error))

    def _decoded(self, indices: Samples, step: int) -> Samples:
        """Before their corrections."""
        prediction, levels = self.prediction, self._stream.levels
        return rounded_sum(lambda start, stop: prediction[start:stop], indices, step_size(step), levels)

    def _error(self, decoded: Samples) -> Reals:
        error = difference(self.lead.samples, decoded)
        return error if self.lead.valid is None else np.multiply(error, self.lead.valid, out=error)

    def _rms(self, error: Reals) -> float:
        return self._laxity * math.sqrt(error @ error / self._valid_count)

    def _places(self, error: Reals, rms: float) -> Places:
        assert self._guard
        return Places.joined([self._guard.waves(rms), self._guard.outliers(error, rms)])

    def _corrections(self, error: Reals, rms: float) -> Corrections:
        """For the maximum error, and then for the guard. They are taken from `error`."""
        largest, guard = self.lead.bound.max_error, self._guard
        # A unit of the bound's size leaves a corrected sample near the truth.
        units = [] if largest is None else [max(1, largest)]
        unit = min([*units, correction_unit(rms)] if guard else units, default=1)
        times = amounts = np.empty(0, np.int64)
        if self.coupling and self.coupling.limits:
            unit, times, amounts = _into_limits(error, *self.coupling.limits, unit, self.lead.valid)
            error[times] -= amounts * unit
        elif largest is not None:
            times = samples_beyond(error, largest)
            amounts = (np.sign(error[times]) * np.ceil((np.abs(error[times]) - largest) / unit)).astype(np.int64)
            error[times] -= amounts * unit
        if guard:
            more_times, more = Mender(error, guard.least_flank).corrections(self._places(error, rms), unit)
            if self.coupling and self.coupling.limits:  # the guard's corrections may have left them
                _, last_times, last = _into_limits(error, *self.coupling.limits, unit, self.lead.valid, keeps_unit=True)
                error[last_times] -= last * unit
                more_times, more = np.concatenate([more_times, last_times]), np.concatenate([more, last])
            times, which = np.unique(np.concatenate([times, more_times]), return_inverse=True)
            amounts = np.bincount(which, np.concatenate([amounts, more]), len(times)).astype(np.int64)
        return Corrections(unit, times[amounts != 0], amounts[amounts != 0])


def _into_limits(
    error: Reals, low: Reals, high: Reals, unit: int, valid: NDArray[np.bool_] | None, keeps_unit: bool = False
) -> tuple[int, Times, Times]:
    """A unit of at most `unit`, and the fewest of them that bring each error within its limits."""
    is_outside = (error < low) | (error > high)
    times = np.flatnonzero(is_outside if valid is None else is_outside & valid)
    unit = unit if keeps_unit else max(1, int(min(unit, (high - low).min() + 1)))
    beyond = error[times] - np.clip(error[times], low[times], high[times])
    return unit, times, np.copysign(np.ceil(np.abs(beyond) / unit), beyond).astype(np.int64)
