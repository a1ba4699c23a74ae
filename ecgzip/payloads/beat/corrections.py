"""The beat payload's last steps: rounding to samples, and the sparse layer that enforces a maximum error."""

from typing import NamedTuple

import cython as cy
import numpy as np
from cython.cimports.ecgzip.payloads.binary_coder.coder import MODEL_CELLS, BinaryCoder
from cython.cimports.ecgzip.payloads.rounding import nearest_sample
from cython.cimports.ecgzip.system.native import doubles, int32s, int64s
from numpy.typing import NDArray

from ecgzip.errors import DamagedError
from ecgzip.model.record import HIGHEST, Reals, Samples


class Corrections(NamedTuple):
    unit: int = 1
    times: NDArray[np.int64] = np.empty(0, np.int64)
    amounts: NDArray[np.int64] = np.empty(0, np.int64)  # in units, never zero

    def apply(self, samples: Samples) -> None:
        samples[self.times] = np.clip(samples[self.times] + self.amounts * self.unit, -HIGHEST, HIGHEST)


def rounded_sum(first: Reals, second: Reals) -> Samples:
    n: cy.Py_ssize_t = len(first)
    samples = np.empty(n, np.int32)
    a, b, out = doubles(first, n), doubles(second, n), int32s(samples, n)
    with cy.nogil:
        for i in range(n):
            out[i] = nearest_sample(a[i] + b[i])
    return samples


def find_corrections(original: Samples, decoded: Samples, bound: cy.longlong) -> Corrections:
    """The fewest units that bring each sample within the bound. A unit of the bound's size leaves it near the truth."""
    n: cy.Py_ssize_t = len(original)
    times, amounts = np.empty(n, np.int64), np.empty(n, np.int64)
    x, y, time, amount = int32s(original, n), int32s(decoded, n), int64s(times, n), int64s(amounts, n)
    unit: cy.longlong = max(bound, 1)
    count: cy.Py_ssize_t = 0
    with cy.nogil:
        for i in range(n):
            error = cy.cast(cy.longlong, x[i]) - y[i]
            if abs(error) > bound:
                units = (abs(error) - bound + unit - 1) // unit
                time[count], amount[count] = i, units if error > 0 else -units
                count += 1
    return Corrections(unit, times[:count].copy(), amounts[:count].copy())


def code_corrections(coder: BinaryCoder, given: Corrections, samples: cy.longlong) -> Corrections:
    """Writes or reads them. They come in bursts, so each is modelled on the gaps before it."""
    count: cy.Py_ssize_t = coder.number("correction count", len(given.times), 0, samples)
    if not count:
        return Corrections()
    unit: cy.longlong = coder.number("correction unit", given.unit, 1, 1 << 32)
    new = Corrections(unit, np.zeros(count, np.int64), np.zeros(count, np.int64)) if coder.reading else given
    models = coder.models_of("correction", 6)
    time, amount, cells = int64s(new.times, count), int64s(new.amounts, count), int32s(models, 0)
    last: cy.longlong = -1
    gap: cy.longlong = 0
    was_negative: cy.int = 0
    for i in range(count):
        context: cy.int = (gap > 0) + (gap > 7) + (gap > 63)
        gap = coder.natural(cells + MODEL_CELLS * context, time[i] - last - 1)
        last += gap + 1
        was_negative ^= coder.adaptive_bit(cells + 4 * MODEL_CELLS + min(gap, 7), (amount[i] < 0) ^ was_negative)
        size = 1 + coder.natural(cells + 5 * MODEL_CELLS, abs(amount[i]) - 1)
        if last >= samples or size > (cy.cast(cy.longlong, 1) << 34) // unit:
            raise DamagedError("a correction lies outside the block or is too large")
        time[i], amount[i] = last, -size if was_negative else size
    return new
