"""Fits the profiles: how large the residuals are at each place in a beat.

A size is taken from the mean of the roots, which a few wild residuals move little.
"""

import cython as cy
from cython.cimports.ecgzip.algorithms.lossless.state import Fit
from cython.cimports.ecgzip.payloads.lanes.numbers import LANES, LAST_PROFILE
from cython.cimports.ecgzip.payloads.lanes.passes import Passes
from cython.cimports.ecgzip.payloads.lanes.singles import size_of
from cython.cimports.ecgzip.system.arena import allocate_zeros
from cython.cimports.libc.math import log2, sqrtf

_MEAN_OVER_ROOTS = cy.declare(cy.double, 1.2)  # a mean size over the squared mean root
_PRIOR_SAMPLES = cy.declare(cy.double, 6)  # by how many the size outside beats is drawn towards that of all samples
# A code that is one off costs each sample about 1/40 bit, and a change of code about three bits.
_SAMPLES_PER_CHANGE = cy.declare(cy.double, 120)


def usual_profile(passes: Passes, number: cy.int, batch: cy.Py_ssize_t) -> cy.int:
    """The code of one batch's residuals."""
    rows, lanes = passes.part.length, passes.lanes
    residual, sums = passes.folded[number] + batch * passes.size, cy.declare(cy.float[16])
    for lane in range(LANES):
        sums[lane] = 0
    for row in range(rows):
        for lane in range(LANES):
            sums[lane] += sqrtf(size_of(residual[row * LANES + lane]))
    total: cy.double = 0
    for lane in range(lanes):
        total += sums[lane]
    return cy.cast(cy.int, _code(total / (rows * lanes)) + 0.5)


def fit_profiles(passes: Passes, fit: cy.pointer[Fit]) -> cy.int:
    """Sets the codes of each class's cells from the trial batches, and returns the code outside beats."""
    grid = cy.address(passes.part.grid)
    places: cy.Py_ssize_t = 1 + 4 * grid.classes * grid.places
    sums = cy.cast(cy.p_double, allocate_zeros(cy.address(fit.scratch), 8 * 2 * places))
    batch: cy.Py_ssize_t = fit.settings.first_trial
    while batch < passes.batches:
        _add_roots(
            passes, passes.folded[fit.number] + batch * passes.size, passes.places + batch * passes.places_size, sums
        )
        batch += fit.settings.trial_every
    roots: cy.double = 0
    seen: cy.double = 0
    for place in range(places):
        roots, seen = roots + sums[2 * place], seen + sums[2 * place + 1]
    usual = cy.cast(cy.int, _code((sums[0] + _PRIOR_SAMPLES * roots / seen) / (sums[1] + _PRIOR_SAMPLES)) + 0.5)
    for kind in range(grid.classes):
        last: cy.longlong = usual
        for cell in range(grid.cells):
            roots, seen = 0, 0
            for quarter in range(4):
                row: cy.p_double = sums + 2 * (1 + (4 * kind + quarter) * grid.places)
                for i in range(cell * grid.cell, min(grid.places, (cell + 1) * grid.cell)):
                    roots, seen = roots + row[2 * i], seen + row[2 * i + 1]
            wanted: cy.double = _code(roots / seen) if seen else last
            if seen * ((wanted - last) * (wanted - last) - 0.1) > _SAMPLES_PER_CHANGE:
                last = cy.cast(cy.int, wanted + 0.5)
            fit.profiles[kind * grid.cells + cell] = last
    return usual


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _add_roots(passes: Passes, residual: cy.p_int, place: cy.p_ushort, sums: cy.p_double) -> cy.void:
    """Adds one batch's residuals to `sums`, by place: the root of the size, and 1."""
    root, lanes = cy.declare(cy.float[16]), passes.lanes
    for row in range(passes.part.length):
        for lane in range(LANES):
            root[lane] = sqrtf(size_of(residual[row * LANES + lane]))
        for lane in range(lanes):
            cell: cy.p_double = sums + 2 * place[row * LANES + lane]
            cell[0], cell[1] = cell[0] + root[lane], cell[1] + 1


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _code(mean_root: cy.double) -> cy.double:
    """Four an octave, from 2^-8. The payload's are linear within an octave, and so on average 0.2 lower."""
    return max(0.0, min(31.8 + 4 * log2(_MEAN_OVER_ROOTS * mean_root * mean_root), cy.cast(cy.double, LAST_PROFILE)))
