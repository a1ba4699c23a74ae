"""The cone of the scan-along methods."""

from __future__ import annotations

import cython as cy


@cy.cclass
class Cone:
    """The slopes of the lines from a vertex that pass within a tolerance of every sample since.

    A slope is a rise in half ADC units over a run in samples. Slopes are compared by cross-multiplying
    integers, so the bound is exact: 35 bits of rise times 24 of run fit.
    """

    def __init__(self, twice_tolerance: int) -> None:
        self.twice_tolerance = twice_tolerance

    def restart(self, time: cy.longlong, value: cy.longlong) -> cy.void:
        self.time, self.value = time, value
        self.upper_rise, self.upper_run = 1, 0  # straight up
        self.lower_rise, self.lower_run = -1, 0

    def narrow(self, time: cy.longlong, value: cy.longlong) -> cy.void:
        run, rise = time - self.time, 2 * (value - self.value)
        if (rise + self.twice_tolerance) * self.upper_run < self.upper_rise * run:
            self.upper_rise, self.upper_run = rise + self.twice_tolerance, run
        if (rise - self.twice_tolerance) * self.lower_run > self.lower_rise * run:
            self.lower_rise, self.lower_run = rise - self.twice_tolerance, run

    def is_open(self) -> cy.bint:
        return self.lower_rise * self.upper_run <= self.upper_rise * self.lower_run

    def holds(self, time: cy.longlong, value: cy.longlong) -> cy.bint:
        """Whether the chord to a point lies inside."""
        run, rise = time - self.time, 2 * (value - self.value)
        return self.lower_rise * run <= rise * self.lower_run and rise * self.upper_run <= self.upper_rise * run

    def take_over(self, other: Cone) -> cy.void:
        self.time, self.value = other.time, other.value
        self.upper_rise, self.upper_run = other.upper_rise, other.upper_run
        self.lower_rise, self.lower_run = other.lower_rise, other.lower_run
