"""What every vertex algorithm shares: its task, and the packing of its result."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ecgzip.algorithms.task import Lead, Settings, Task
from ecgzip.model.record import Samples
from ecgzip.payloads import Part
from ecgzip.payloads.vertices.entropy import encode_entropy
from ecgzip.payloads.vertices.fixed import FIRST_TIME_BITS, MAX_TIME_BITS, amplitude_field, encode_fixed
from ecgzip.payloads.vertices.polyline import Polyline

_TIME_BITS = 5
_PARAMETER_BYTES = 11  # of a fixed payload, at most


@dataclass(frozen=True)
class VertexTask:
    lead: Lead
    settings: Settings
    max_span: int  # the longest segment that the payload can hold
    vertex_count: int | None = None  # how many it has room for, under a ratio target

    @property
    def tolerance(self) -> int:
        return self.lead.bound.max_error or 0


Method = Callable[[VertexTask], Polyline]


def on_curve(samples: Samples, times: NDArray[np.integer]) -> Polyline:
    return Polyline(np.ascontiguousarray(times, np.int32), samples[times])


def encode_polylines(method: Method, task: Task) -> list[Part]:
    entropy = task.settings["pack"] == "entropy"
    time_bits = task.settings["time-bits"] or (MAX_TIME_BITS if entropy else _TIME_BITS)

    def pack(job: VertexTask) -> Part:
        line = method(job)
        if entropy:
            return encode_entropy(line)
        # Only the turning-point methods, whose spacing is their own, can need a wider field.
        needed = (int(np.diff(line.times).max(initial=1)) - 1).bit_length()
        return encode_fixed(line, job.lead.first, max(time_bits, needed), task.settings["amplitude-bits"])

    parts = []
    for lead in task.leads:
        job = VertexTask(lead, task.settings, 1 << time_bits)
        if task.budget is None:
            parts.append(pack(job))
            continue
        budget = task.budget // len(task.leads)
        if entropy:
            parts.append(_fill_budget(pack, job, budget))
        else:  # the look-ahead paper's inverse calculation
            width = time_bits + amplitude_field(lead.samples, task.settings["amplitude-bits"])[0]
            parts.append(pack(replace(job, vertex_count=(8 * (budget - _PARAMETER_BYTES) - FIRST_TIME_BITS) // width)))
    return parts


def _fill_budget(pack: Callable[[VertexTask], Part], job: VertexTask, budget: int) -> Part:
    """Entropy-coded vertices have no fixed cost, so their number is corrected from trials."""
    count = min(budget * 8 // 11, len(job.lead.samples))
    parts = []
    for trial in range(8):
        parts.append(pack(replace(job, vertex_count=count)))
        size = parts[-1].size
        if size <= budget and (size >= 0.97 * budget or count == len(job.lead.samples)):
            break
        count = min(int(count * budget / size * (0.99 if trial < 4 else 0.9)), len(job.lead.samples))
    fitting = [part for part in parts if part.size <= budget]
    return max(fitting, key=lambda part: part.size) if fitting else min(parts, key=lambda part: part.size)
