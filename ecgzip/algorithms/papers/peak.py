"""Peak-preserving piecewise linear approximation (Gritzali and Papakonstantinou, 1983).

The paper's four states are a direction and whether the last sample is the candidate peak; its routines
r1 to r5 are marked below. Departure: a segment also ends at the longest span that the payload holds.
"""

import cython as cy
import numpy as np
from cython.cimports.ecgzip.algorithms.papers.cone import Cone
from cython.cimports.ecgzip.system.native import int32s

from ecgzip.algorithms.papers.polyline import VertexTask, on_curve
from ecgzip.errors import UsageError
from ecgzip.payloads.vertices.polyline import Polyline


def vertices(task: VertexTask) -> Polyline:
    """Within ε1 of every sample, with a vertex on each peak that stands out by more than ε2 (`noise`)."""
    noise: cy.longlong = task.tolerance // 2 if task.settings["noise"] is None else task.settings["noise"]
    if noise > task.tolerance:
        raise UsageError(f"peak: noise={noise} is above the maximum error of {task.tolerance} ADC units", "lower it")
    samples = task.lead.samples
    n: cy.longlong = len(samples)
    max_span: cy.longlong = task.max_span
    times = np.zeros(n, np.int32)
    x, out = int32s(samples, n), int32s(times, n)
    main: Cone = Cone(2 * task.tolerance)
    auxiliary: Cone = Cone(2 * task.tolerance)  # starts at the candidate, in case that is a peak
    count: cy.longlong = 1
    candidate: cy.longlong = 0
    direction: cy.longlong = 1
    with cy.nogil:
        main.restart(0, x[0])
        auxiliary.restart(0, x[0])
        for time in range(1, n):
            increment = direction * (cy.cast(cy.longlong, x[time]) - x[candidate])
            if increment < -noise:  # r4 and r5: the candidate is a peak, and the auxiliary line takes over
                while count and out[count - 1] >= candidate:
                    count -= 1
                # In the noise the auxiliary line cannot leave its cone, as ε2 <= ε1: only its span ended it.
                while candidate <= auxiliary.time:
                    out[count] = candidate
                    count += 1
                    candidate += max_span
                main.take_over(auxiliary)
                direction = -direction
            if _extend(main, x, time, max_span):  # r1, and part of every other routine
                out[count] = time - 1
                count += 1
            if -noise <= increment <= 0:  # r2 and r3: a noisy portion
                _extend(auxiliary, x, time, max_span)
            else:
                candidate = time
                auxiliary.restart(time, x[time])
        if n > 1:
            out[count] = n - 1
            count += 1
    return on_curve(samples, times[:count])


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _extend(cone: Cone, x: cy.p_int, time: cy.longlong, max_span: cy.longlong) -> cy.bint:
    """The paper's Continue. True if the sample before became a vertex."""
    ended: cy.bint = time - cone.time > max_span or not cone.holds(time, x[time])
    if ended:
        cone.restart(time - 1, x[time - 1])
    cone.narrow(time, x[time])
    return ended
