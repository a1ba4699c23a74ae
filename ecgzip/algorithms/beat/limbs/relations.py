"""Finds the limb leads of a block, and how four of them follow from the first two."""

from typing import NamedTuple

import numpy as np

from ecgzip.algorithms.task import Lead
from ecgzip.model.record import Reals, Samples
from ecgzip.payloads.beat.stream import LARGEST_WEIGHT
from ecgzip.payloads.beat.templates import WEIGHT_UNIT

# Einthoven's and Goldberger's leads, by their weights of I and of II.
_AXES = {"i": (1, 0), "ii": (0, 1), "iii": (-1, 1), "avr": (-0.5, -0.5), "avl": (1, -0.5), "avf": (-0.5, 1)}
_USUAL_ORDER = list(_AXES)
_AXES["-avr"] = (0.5, 0.5)
_TOLERANCE = 2  # ADC units by which a lead may be off its relation to I and II, beside a constant


class Derived(NamedTuple):
    """A lead that is the nearest whole number to `offset` plus the weighted two coded leads."""

    number: int
    weights: tuple[float, float]
    offset: int
    misfit: Reals  # what the original has beside that sum, before rounding; 0 where it is invalid
    tolerance: float  # ADC units by which it may be off that sum, beside a constant

    def samples(self, first: Samples, second: Samples) -> Reals:
        return self.offset + self.weights[0] * first + self.weights[1] * second


class Limbs(NamedTuple):
    first: int  # the numbers of the two leads that are coded
    second: int
    derived: list[Derived]

    @property
    def numbers(self) -> list[int]:
        return [self.first, self.second, *(lead.number for lead in self.derived)]


def find_limbs(leads: list[Lead]) -> Limbs | None:
    """Leads are known by their names, or else by the usual order. Either way the samples must bear that out."""
    names = [lead.signal.name.lower().removeprefix("ecg").removeprefix("lead").strip(" _") for lead in leads]
    named = {number: _AXES[name] for number, name in enumerate(names) if name in _AXES and names.count(name) == 1}
    axes = named if len(named) > 2 else dict(zip(range(len(leads)), map(_AXES.__getitem__, _USUAL_ORDER), strict=False))
    if len(axes) < 3:
        return None
    first, second, *others = axes
    basis = np.array([axes[first], axes[second]])
    if abs(np.linalg.det(basis)) < 0.1 or not all(np.ptp(leads[number].samples) for number in (first, second)):
        return None
    inverse = np.linalg.inv(basis)
    # Other leads than I and II bring their own rounding errors, and the weights amplify those.
    is_usual = np.isin(basis, (0, 1)).all()
    found = []
    for number in others:
        weights = axes[number] @ inverse
        tolerance = _TOLERANCE * (1 if is_usual else 1 + np.abs(weights).sum())
        scaled = weights * [leads[number].adc_per_millivolt / leads[n].adc_per_millivolt for n in (first, second)]
        tried = dict.fromkeys(tuple((np.rint(way / WEIGHT_UNIT) * WEIGHT_UNIT).tolist()) for way in (weights, scaled))
        relations = (_relation(leads, first, second, number, way, tolerance) for way in tried)
        found += [relation] if (relation := next(filter(None, relations), None)) else []
    return Limbs(first, second, found) if found else None


def _relation(
    leads: list[Lead], first: int, second: int, number: int, weights: tuple[float, ...], tolerance: float
) -> Derived | None:
    """Some databases scale each lead's gain and not its samples, so both weights are tried: with gains and without."""
    lead, sources = leads[number], (leads[first], leads[second])
    if not 0 < min(map(abs, weights)) <= max(map(abs, weights)) <= LARGEST_WEIGHT * WEIGHT_UNIT:
        return None
    for source in sources:  # it cannot be derived where a source is invalid
        if source.valid is not None and (lead.valid is None or (lead.valid > source.valid).any()):
            return None
    misfit = lead.samples - weights[0] * sources[0].samples - weights[1] * sources[1].samples
    known = misfit if lead.valid is None else misfit[lead.valid]
    if not len(known) or (high := known.max()) - (low := known.min()) > 2 * tolerance:
        return None
    # Sums of halves are rounded up, which adds a quarter on average. Of two offsets as good, the true one is taken.
    middle = (low + high) / 2 - 0.25 * any(weight % 1 for weight in weights)
    true = lead.signal.baseline - weights[0] * sources[0].signal.baseline - weights[1] * sources[1].signal.baseline
    offset = round(true) if abs(round(true) - middle) <= 0.75 else round(middle)
    misfit -= offset
    misfit = misfit if lead.valid is None else misfit * lead.valid
    return Derived(number, (weights[0], weights[1]), offset, misfit, tolerance)
