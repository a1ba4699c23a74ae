"""A channel as straight lines between vertices, and the samples on those lines."""

from typing import NamedTuple

import cython as cy
import numpy as np
from cython.cimports.ecgzip.system.native import int32s

from ecgzip.model.record import Samples


class Polyline(NamedTuple):
    """Vertices from a channel's first sample to its last."""

    times: Samples
    values: Samples


def interpolate(line: Polyline) -> Samples:
    """Every sample on the polyline, rounded to the nearest integer, halves up."""
    count: cy.Py_ssize_t = len(line.times)
    times, values = int32s(line.times, count), int32s(line.values, count)
    samples = np.empty(times[count - 1] + 1, np.int32)
    out = int32s(samples, len(samples))
    with cy.nogil:
        for i in range(count - 1):
            # Bresenham: floor((2·rise·k + span) / (2·span)) by one division a segment.
            span: cy.longlong = times[i + 1] - times[i]
            rise: cy.longlong = cy.cast(cy.longlong, values[i + 1]) - values[i]
            whole: cy.longlong = rise // span - (rise % span < 0)
            part = 2 * (rise - whole * span)
            value: cy.longlong = values[i]
            rest = span
            for time in range(times[i], times[i + 1]):
                out[time] = value
                rest += part
                carry: cy.longlong = rest >= 2 * span
                rest -= 2 * span & -carry
                value += whole + carry
        out[times[count - 1]] = values[count - 1]
    return samples
