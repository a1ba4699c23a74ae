"""Shares the bounds of six limb leads out to the two that are coded.

A derived lead's error is its misfit plus the weighted errors of those two. So the first gets a bound that leaves room
for the second, and the second is then aimed and corrected with the first's errors known.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ecgzip.algorithms.beat.guard.mending import Places
from ecgzip.algorithms.beat.guard.places import Guard
from ecgzip.algorithms.beat.limbs.relations import Limbs
from ecgzip.algorithms.beat.loops import difference
from ecgzip.algorithms.beat.residual import Coupling
from ecgzip.algorithms.task import Lead
from ecgzip.model.promise import Bound
from ecgzip.model.record import Reals, Samples

_FOLLOWING = np.linspace(-1, 2, 13)[:, None, None]  # shares of the first's error that the second may aim to have too
_SHARES = np.linspace(0.1, 1, 19)[None, :, None]  # of the most that the first could have
_LEAST_ENERGY = 0.3  # squared ADC units a sample; a derived lead that needs less gets a residual of its own
_LEAST_ROOM = 0.5  # of the widest range of errors is left to the second lead, whatever the first's error


class Sharing:
    """`energies` are the squared errors that the block's leads may have, if there is such a target."""

    def __init__(self, leads: list[Lead], limbs: Limbs, energies: list[float] | None) -> None:
        self._leads, self._limbs = [leads[number] for number in limbs.numbers], limbs
        self._weights = np.array([(1, 0), (0, 1), *(lead.weights for lead in limbs.derived)])
        self._following, self.energies = 0.0, (math.inf, math.inf)
        self._allowed = None if energies is None else np.array([energies[number] for number in limbs.numbers])
        if self._allowed is not None:
            self._share_energies(self._allowed)
        bounds = [lead.bound.max_error for lead in self._leads]
        self._largest = None if None in bounds else np.array(bounds, float)
        largest = (None, None) if self._largest is None else self._share_largest(self._largest)
        self.first, self.second = (
            replace(lead, bound=Bound(most, None if lead.bound.squared_error is None else energy))
            for lead, most, energy in zip(self._leads, largest, self.energies, strict=False)
        )

    def _share_energies(self, allowed: Reals) -> None:
        """For the fewest bits, which is the largest product of the two leads' independent errors."""
        count = len(self._leads[0].samples)
        misfits = np.array([0, 0, *(float(lead.misfit @ lead.misfit) + count / 8 for lead in self._limbs.derived)])
        room = np.maximum(allowed - misfits, np.minimum(allowed[:2].min(), _LEAST_ENERGY * count)) + 1e-9
        of_first, of_second = (self._weights[:, 0] + _FOLLOWING * self._weights[:, 1]) ** 2, self._weights[:, 1] ** 2
        first = _SHARES * (room / (of_first + 1e-12)).min(axis=2, keepdims=True)
        second = ((room - of_first * first) / (of_second + 1e-12))[..., 1:].min(axis=2)
        best = np.unravel_index((first[..., 0] * second).argmax(), second.shape)
        self._following, self.energies = float(_FOLLOWING[best[0], 0, 0]), (first[best].item(), second[best].item())
        self._most = np.where(room > allowed - misfits + 1e-6, room + misfits, allowed)[1:]

    def _share_largest(self, largest: Reals) -> tuple[int, int]:
        """The first's bound, and about the second's where the first has a usual error."""
        errors = np.unique(np.linspace(0, largest[0], 64).round())
        low, high = self._range(errors, None)
        roomy = np.flatnonzero(high - low >= _LEAST_ROOM * (high - low)[0])
        return int(errors[roomy[-1]]), max(1, int((high - low)[roomy[len(roomy) // 3]] / 2))

    def _range(self, errors: Reals, misfits: list[Reals] | None) -> tuple[Reals, Reals]:
        """The second's errors that keep every bound, for these errors of the first. Halves are rounded up."""
        assert self._largest is not None
        low, high = np.full(len(errors), -self._largest[1]), np.full(len(errors), self._largest[1])
        for place, (one, other) in enumerate(self._weights[2:].tolist()):
            centre = errors * (-one / other)
            reach = self._largest[2 + place] / abs(other)
            if misfits:
                centre -= (misfits[place] - 0.25) / other
                reach += 0.25 / abs(other)
            np.maximum(low, centre - reach, out=low)
            np.minimum(high, centre + reach, out=high)
        return low, high

    def coupling(self, first: Samples) -> Coupling:
        """What the second lead has to do, once the first is decoded."""
        errors, misfits = difference(self._leads[0].samples, first), [lead.misfit for lead in self._limbs.derived]
        errors = errors if self._leads[0].valid is None else errors * self._leads[0].valid
        aim, limits = self._following * errors, None
        if self._largest is not None:
            (low, high), (least, most) = self._range(errors, None), self._range(errors, misfits)
            aim = aim if self._allowed is not None else (low + high) / 2
            # Where the misfits leave too little room, a derived lead gets a correction of its own.
            is_tight = 2 * (np.floor(most) - np.ceil(least)) < high - low
            limits = np.ceil(np.where(is_tight, low, least)), np.floor(np.where(is_tight, high, most))
        return Coupling(aim, limits, None if self.second.bound.squared_error is None else self._load(errors, aim))

    def _load(self, errors: Reals, aim: Reals) -> Callable[[Reals], float]:
        """Turns the second's errors into a squared error that is within its share just if all leads keep theirs."""
        known = np.array([0 * errors, *(lead.misfit + lead.weights[0] * errors for lead in self._limbs.derived)])

        def energies(second: Reals) -> Reals:
            return np.square(np.ceil(known + self._weights[1:, 1:] * second - 0.5)).sum(axis=1)

        left = np.maximum(self._most - energies(aim), 0.05 * self._most) + 1e-9
        return lambda second: max(0.0, float(((energies(second) - self._most) / left).max() + 1)) * self.energies[1]

    def guard(self, place: int, guard: Guard, derived: list[Guard]) -> Guard:
        """The first or the second lead's guard, which also watches the waves of the derived leads."""
        of_first = (self._weights[:, 0] + self._following * self._weights[:, 1]) ** 2
        planned = np.sqrt(of_first * self.energies[0] + self._weights[:, 1] ** 2 * self.energies[1])
        sums = np.abs(self._weights).sum(axis=1).astype(np.float32)

        def others(rms: float) -> Iterator[Places]:
            for number, other in enumerate(derived, 2):
                places = other.waves(rms * planned[number] / planned[place])
                yield places._replace(tolerances=places.tolerances / sums[number])

        return guard.also_watching(others)
