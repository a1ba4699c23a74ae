"""Fits a channel's templates: to each class's mean beat it adds principal components, with every beat's scores.

The residual and the templates can each mend what the other misses, so they are fitted in turn.
"""

import math
from typing import NamedTuple

import numpy as np

from ecgzip.algorithms.beat.costs import quantisation_error, quantise
from ecgzip.algorithms.beat.loops import take_away
from ecgzip.algorithms.beat.prediction.directions import principal_directions
from ecgzip.algorithms.beat.prediction.means import BeatRows, Means
from ecgzip.algorithms.beat.recipe import Recipe
from ecgzip.algorithms.beat.sequences import Numbers, best_persistence, quantise_sequence
from ecgzip.algorithms.qrs.detector import Floats
from ecgzip.model.record import Reals, Samples
from ecgzip.payloads.beat.bands import BandCoder
from ecgzip.payloads.beat.stream import COARSE, Template, step_code, step_size, template_levels
from ecgzip.payloads.beat.templates import add_beats
from ecgzip.payloads.beat.wavelet import analyse, synthesise

_FEWEST_MEMBERS = 24  # of a class that gets principal components; fewer could not pay for one
_MEMBERS_PER_COMPONENT = 4  # with fewer, a component would only spell out single beats
_COMPONENT_STEP, _COMPONENT_PRICE = 1.3, 0.15  # the step is times step / √uses; generous, as the residual can mend it
_MEAN_STEP = 1.0  # the same for a mean beat, whose error no score makes up for
_HEADING_BITS = 20  # of a component: its step, its persistence, and what its scores' model has to learn

_SCORE_STEP = 1.15  # in steps of the residual, which can mend what the scores miss
_SCORE_PRICE = 0.16  # above the residual's, for the same reason
_NOISY_ENERGY = 5  # squared steps in a beat that no component explains, at which its scores are worth half
_SCORE_RIDGE = 0.05  # in squared score steps: a beat that has room for little of a component gets a small score
_SHRINKAGE = 0.3  # keeps a refit solvable where scores are all zero, or no beat covers a place
_LEAST_COVER = 0.1  # a place that fewer of the beats cover is refitted timidly


def fit_templates(
    rows: BeatRows, means: Means, step: float, levels: int, state: Samples, recipe: Recipe
) -> tuple[list[Template], float]:
    """Quantised templates for a residual that will be coded at `step`, and about how many bits they take."""
    fits = [_ClassFit(mean, weights, step) for mean, weights in zip(means.templates, rows.weights, strict=True)]
    if not recipe.rounds:
        quantiser = _ComponentQuantiser(state, template_levels(rows.beats), step)
        for fit in fits:
            fit.quantise(quantiser)
    elif recipe.components and len(rows.members[0]) >= _FEWEST_MEMBERS:
        for fit, class_rows in zip(
            fits, rows.cut(rows.without_drift(means.residual, recipe.drift_seconds)), strict=True
        ):
            fit.add_components(class_rows, recipe.components)
    for _ in range(recipe.rounds):
        residual = means.residual.copy()
        for kind, (fit, mean) in enumerate(zip(fits, means.templates, strict=True)):
            add_beats(residual, rows.beats, kind, np.vstack([fit.shapes[0] - mean, fit.shapes[1:]]), fit.by_beat(), -1)
        quantiser = _ComponentQuantiser(state, template_levels(rows.beats), step)
        for fit, errors in zip(fits, rows.cut(quantisation_error(residual, step, levels)), strict=True):
            fit.refit(errors, quantiser)
    return [fit.template for fit in fits], sum(fit.bits for fit in fits)


class _ComponentQuantiser:
    """For the templates of one channel, whose residual will be coded at `step`."""

    def __init__(self, state: Samples, levels: int, step: float) -> None:
        self._coder = BandCoder(state.copy(), None)
        self._levels, self._step = levels, step

    def add(self, template: Template, component: Reals, uses: float) -> tuple[Reals, float]:
        """Adds a component to a template. Gives it as a decoder will have it, and its bits."""
        # Its error recurs in every beat, so its step is finer by the root of how much it is used.
        coarseness = _COMPONENT_STEP if template.steps else _MEAN_STEP
        template.steps.append(step_code(coarseness * self._step / math.sqrt(max(uses, 1))) // COARSE)
        step, spent = step_size(COARSE * template.steps[-1]), self._coder.bits
        previous = template.indices[-1] if template.indices else None
        exact = analyse(component, self._levels)
        template.indices.append(quantise(self._coder, exact, step, _COMPONENT_PRICE, self._levels, previous))
        return synthesise(template.indices[-1], step, self._levels), self._coder.bits - spent


class _Scored(NamedTuple):
    scores: Numbers
    persistence: int
    bits: float  # of the whole component


class _ClassFit:
    """One class's template. Component 0 is the mean beat, of which every beat has a score of 1."""

    def __init__(self, mean: Reals, weights: Floats, step: float) -> None:
        self._weights, self._step = weights, step
        self.shapes = mean[None]
        self._scores = np.ones((1, len(weights)), np.int64)  # by component and beat
        self.template, self.bits = Template(), 0.0

    def by_beat(self) -> Numbers:
        return np.ascontiguousarray(self._scores[1:].T)

    def add_components(self, deviations: Floats, most: int) -> None:
        if len(deviations) < _FEWEST_MEMBERS:
            return
        most = min(most, len(deviations) // _MEMBERS_PER_COMPONENT)
        directions = principal_directions(deviations, self._step, most)
        along = (directions @ deviations.T).astype(np.float64)
        left = np.einsum("ij,ij->i", deviations, deviations) - np.square(along).sum(axis=0)
        # The residual has to code a noisy beat anyway, and then closer scores save little.
        trust = 1 / (1 + np.maximum(left, 0) / (_NOISY_ENERGY * self._step**2))
        unit = _SCORE_STEP * self._step
        for direction, projections, energies in zip(directions, along, self._energies(unit * directions), strict=True):
            if found := self._paying_scores(unit * projections / energies, trust * energies, 0.0):
                self.shapes = np.vstack([self.shapes, unit * direction])
                self._scores = np.vstack([self._scores, found.scores])

    def quantise(self, quantiser: _ComponentQuantiser) -> list[float]:
        """Gives each component's bits."""
        self.template = Template()
        if len(self._weights) < 2:  # a single beat is cheaper in the residual
            self.shapes = np.zeros_like(self.shapes)
            return [0.0]
        uses = np.square(self._scores, dtype=np.float64).sum(axis=1)
        added = [
            quantiser.add(self.template, shape, shape_uses) for shape, shape_uses in zip(self.shapes, uses, strict=True)
        ]
        self.shapes, self.bits = np.array([shape for shape, _ in added]), sum(bits for _, bits in added)
        return [bits for _, bits in added]

    def refit(self, errors: Floats, quantiser: _ComponentQuantiser) -> None:
        """Least squares for the shapes at these scores, and then the best scores for the quantised shapes."""
        before, scores = self.shapes, self._scores.astype(np.float32)
        normal = np.matmul(scores, scores.T, dtype=np.float64)
        normal += np.diag(_SHRINKAGE + 1e-9 * np.diag(normal))
        cover = (np.square(scores) @ self._weights + _SHRINKAGE) / np.diag(normal)[:, None]
        self.shapes = before + np.linalg.solve(normal, scores @ errors) / np.maximum(cover, _LEAST_COVER)
        shape_bits = self.quantise(quantiser)
        if len(self.shapes) == 1:
            return
        change = scores.T @ (self.shapes - before).astype(np.float32)
        errors -= np.multiply(change, self._weights, out=change)
        self._rescore(errors, shape_bits)

    def _rescore(self, errors: Floats, shape_bits: list[float]) -> None:
        """Each component makes up for the rounding of those before it. Those that do not pay are dropped."""
        shapes = self.shapes.astype(np.float32)
        kept, persistences, self.bits = [0], [], shape_bits[0]
        for number, energies in enumerate(self._energies(shapes[1:]), 1):
            before = self._scores[number].copy()
            found = self._paying_scores(before + errors @ shapes[number] / energies, energies, shape_bits[number])
            self._scores[number] = found.scores if found else 0
            take_away(errors, self._weights, shapes[number], self._scores[number] - before)
            if found:
                kept.append(number)
                persistences.append(found.persistence)
                self.bits += found.bits
        self.shapes, self._scores = self.shapes[kept], self._scores[kept]
        steps, indices = [self.template.steps[n] for n in kept], [self.template.indices[n] for n in kept]
        self.template = Template(steps, indices, np.array(persistences, np.int64), self.by_beat())

    def _energies(self, shapes: Reals) -> Reals:
        """By component and beat: of the part of it that the beat has room for."""
        energies = (np.square(shapes, dtype=np.float32) @ self._weights.T).astype(np.float64)
        return energies + _SCORE_RIDGE * (_SCORE_STEP * self._step) ** 2

    def _paying_scores(self, exact: Reals, energies: Reals, shape_bits: float) -> _Scored | None:
        weights, persistence = energies / (_SCORE_PRICE * self._step**2), best_persistence(exact)
        scores, bits = quantise_sequence(exact, weights, persistence)
        bits += shape_bits + _HEADING_BITS
        return _Scored(scores, persistence, bits) if bits < weights @ (exact**2 - (exact - scores) ** 2) else None
