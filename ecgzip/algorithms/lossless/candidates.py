"""The taps from which a fit may choose, and those whose coefficients are learned."""

import cython as cy
from cython.cimports.ecgzip.algorithms.lossless.candidates import MOST_CANDIDATES
from cython.cimports.ecgzip.algorithms.lossless.state import Fit
from cython.cimports.ecgzip.payloads.lanes.model import Channel, Tap
from cython.cimports.ecgzip.payloads.lanes.numbers import DEVIATION, HUM, RESIDUAL, SHORTEST_HUM

_DERIVED_HISTORY = cy.declare(cy.int, 4)
_DERIVED_REFERENCES = cy.declare(cy.int, 2)  # III, aVR, aVL and aVF share the rounding errors of only two leads
_HUM_HISTORY = cy.declare(cy.int, 4)  # samples: enough to whiten the hum as the deviations are
# As codes: the coefficients of the nearest samples change fastest.
_NEAR_RATE, _FAR_RATE = cy.declare(cy.int, 54), cy.declare(cy.int, 24)
_MOST_RESIDUALS = cy.declare(cy.int, 11)  # so the last of twelve leads draws on all the others


def list_candidates(fit: cy.pointer[Fit], channel: cy.pointer[Channel], taps: cy.pointer[Tap]) -> cy.int:
    """Fills `taps` in the order in which the payload sums them, and returns how many there are."""
    settings = fit.settings
    count: cy.int = 0
    if channel.mix.count:
        for k in range(min(fit.alike, _DERIVED_REFERENCES) - 1, -1, -1):
            count = _add(taps, count, 0, fit.backs[k], DEVIATION, -1, 1)
        return _add(taps, count, 0, 0, DEVIATION, -_DERIVED_HISTORY, -1)
    # A single earlier channel's residual tells little that its deviations do not, and it takes time to keep.
    residuals: cy.int = _MOST_RESIDUALS if settings.residuals and fit.alike > 1 else 0
    period: cy.int = channel.hum_period
    for ramp in range(channel.ramps + 1):
        before: cy.int = settings.ramp_history // 3 if ramp else settings.before
        after: cy.int = settings.ramp_history // 3 if ramp else settings.after
        for k in range(fit.alike - 1, -1, -1):
            if k < residuals:
                count = _add(taps, count, ramp, fit.backs[k], RESIDUAL, 0, 0)
            if k < settings.references:
                count = _add(taps, count, ramp, fit.backs[k], DEVIATION, -before, after)
        if period:
            count = _add(
                taps, count, ramp, 0, HUM, -period - _HUM_HISTORY, -max(period - 1, cy.cast(cy.int, SHORTEST_HUM))
            )
        count = _add(taps, count, ramp, 0, DEVIATION, -(settings.ramp_history if ramp else settings.history), -1)
    return count


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _add(
    taps: cy.pointer[Tap], count: cy.int, ramp: cy.int, back: cy.int, track: cy.int, first: cy.int, last: cy.int
) -> cy.int:
    for offset in range(first, min(last + 1, first + MOST_CANDIDATES - count)):
        taps[count].ramp, taps[count].back, taps[count].track, taps[count].offset = ramp, back, track, offset
        count += 1
    return count


def set_windows(fit: cy.pointer[Fit], channel: cy.pointer[Channel]) -> cy.void:
    learned: cy.int = fit.settings.learned
    if learned and not channel.mix.count:
        _add_window(channel, 0, -learned, learned - 2, _FAR_RATE)
        _add_window(channel, 0, -2, 2, _NEAR_RATE)
        for k in range(min(fit.alike, fit.settings.references)):
            _add_window(channel, fit.backs[k], -5, 4, _FAR_RATE)
            _add_window(channel, fit.backs[k], -1, 3, _NEAR_RATE)


@cy.cfunc
@cy.nogil
@cy.exceptval(check=False)
def _add_window(channel: cy.pointer[Channel], back: cy.int, offset: cy.int, taps: cy.int, rate: cy.int) -> cy.void:
    window = channel.windows + channel.window_count
    window.back, window.offset, window.taps, window.rate = back, offset, taps, rate
    channel.window_count += 1
