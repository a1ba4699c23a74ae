"""The sums over samples from which every measure follows."""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import doubles, int32s

from ecgzip.model.record import INVALID, Reals, Samples


def moments_by_window(original: Samples, decoded: Samples, first: cy.longlong, window: cy.longlong) -> Reals:
    """Moments of the first `first` samples and of each `window` after. The last row is the unfinished one."""
    n: cy.longlong = len(original)
    count: cy.longlong = 1 if n < first else 2 + (n - first) // window
    rows = np.zeros((count, 5))
    x, y, out = int32s(original, n), int32s(decoded, n), doubles(rows, 5 * count)
    invalid: cy.int = INVALID
    start: cy.longlong = 0
    with cy.nogil:
        for row in range(count):
            stop = min(n, first + row * window)
            _measure(x + start, y + start, stop - start, invalid, out + 5 * row)
            start = stop
    return rows


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _measure(x: cy.p_int, y: cy.p_int, n: cy.longlong, invalid: cy.int, out: cy.p_double) -> cy.void:
    count: cy.longlong = 0
    total: cy.longlong = 0
    for i in range(n):
        count += x[i] != invalid
        total += x[i] if x[i] != invalid else 0
    mean: cy.double = cy.cast(cy.double, total) / max(count, 1)
    # Each sum has 16 lanes, so that it is vectorised without changing its order from one build to another.
    spread = cy.declare(cy.double[16])
    squares = cy.declare(cy.double[16])
    largest = cy.declare(cy.double[16])
    for lane in range(16):
        spread[lane] = squares[lane] = largest[lane] = 0
    for row in range((n + 15) // 16):
        for lane in range(min(16, n - 16 * row)):
            is_valid: cy.double = x[16 * row + lane] != invalid
            sample: cy.double = x[16 * row + lane]
            error, deviation = is_valid * abs(sample - y[16 * row + lane]), is_valid * (sample - mean)
            spread[lane] += deviation * deviation
            squares[lane] += error * error
            largest[lane] = max(largest[lane], error)
    out[0], out[1], out[2], out[3], out[4] = count, mean, 0, 0, 0
    for lane in range(16):
        out[2], out[3], out[4] = out[2] + spread[lane], out[3] + squares[lane], max(out[4], largest[lane])
