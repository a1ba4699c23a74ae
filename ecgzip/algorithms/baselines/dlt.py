"""The discrete Legendre transform of each R-R interval, coded as the splines are. Their paper's baseline."""

from ecgzip.algorithms.papers.spline.encoder import default_step, intervals, step_units
from ecgzip.algorithms.task import Task
from ecgzip.payloads import Part
from ecgzip.payloads.spline.chain import Chain

_STEP_FACTOR = 2  # an orthonormal coefficient's error spreads over the interval, so its step can be coarser


def encode(task: Task) -> list[Part]:
    parts, terms = [], task.settings["coefficients"]
    for lead in task.leads:
        step = task.settings["step"] or _STEP_FACTOR * default_step(lead, terms)
        chain = Chain(int(lead.samples[0]), step_units(step), terms)
        for samples, values in intervals(lead):
            chain.try_legendre(int(samples[-1]), values)
            chain.commit()
        parts.append(chain.finish())
    return parts
