"""Finds the places where a wave stands out, and says how far the decoded signal may be off at each."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgzip.algorithms.beat.guard.heights import peaks, running_sums
from ecgzip.algorithms.beat.guard.mending import HEIGHT_SHARE, Places
from ecgzip.algorithms.beat.guard.spikes import absent_spikes
from ecgzip.algorithms.beat.guard.usual import Survey, phases_of
from ecgzip.algorithms.beat.loops import samples_beyond
from ecgzip.algorithms.qrs.detector import Floats, Times
from ecgzip.model.record import Reals, Samples
from ecgzip.payloads.binary_coder.beat_grid import Beats

# The rule: a wave stands out from so many times the RMS error, and so many times the variation at its place.
_RMS_TIMES, _VARIATION_TIMES = 5, 4
_LEAST_HEIGHT = 2  # ADC units: a lower wave is a flicker of the last bit
LEAST_RMS = _LEAST_HEIGHT / _RMS_TIMES
_WIDEST_SECONDS = 0.16  # of a box, which fits a wave up to three times as wide
_FLANK_SECONDS = 0.022  # at least: a period of the mains, or a shorter flank would double the height of its hum

# Noise and the filters hide some of a wave's height, so the guard starts lower than the rule, and allows less.
# These are shares of the height from which a wave stands out.
_SEEN, _LONE_TOLERANCE = 0.8, 0.42
_USUAL = 0.55  # from which a wave of the mean beat is watched: it is lower there if several beats lack it
_SEEN_MISSING = 0.4, 0.68  # at least and at most, where such a wave is missing
# These are shares of a wave's own height.
_MOSTLY = 0.5  # of the mean beat's wave must be gone for it to be missing
_TOLERANCE = 0.28  # for a missing wave, or a tall lone one
_SHOULDERS = 0.85  # of the tolerance holds for a box of twice the width, or only the tip of a wave might be mended

# In a burst of noise those margins would mostly keep more noise, so the bare rule holds there.
_CROWD, _CROWD_SECONDS = 5, 0.3  # peaks of one width, within so long on either side
_BARE_MISSING, _BARE_LONE = 0.32, 0.48

_LOWER_RMS = 0.9  # a scan serves down to this share of the RMS error that it was made for
_LARGEST_UNIT = 2**32  # of corrections, in the payload


class _Peaks(NamedTuple):
    """Of the departure, with what is usual at each."""

    centres: Times
    widths: Times
    heights: Floats
    is_crowded: NDArray[np.bool_]
    variation: Floats
    wave: Floats


class Guard:
    """For one channel of a block. `departure` is the samples less the mean beats, which `templates` has by class."""

    def __init__(self, samples: Samples, departure: Reals, beats: Beats, templates: Reals, rate: float) -> None:
        widest = max(1, int(min(_WIDEST_SECONDS * rate, len(departure))))
        self.least_flank = max(1, min(round(_FLANK_SECONDS * rate), widest))
        margin = 4 * widest + beats.length
        self._sums, self._phases = running_sums(departure, margin), phases_of(beats, len(departure))
        survey = Survey(self._sums, margin, beats, templates, rate)
        widths = [1 << octave for octave in range(widest.bit_length())]
        self._usual = {width: survey.usual(width, max(width, self.least_flank)) for width in widths}
        variation = self._usual[1].variation
        self._spikes = absent_spikes(samples, self._sums, margin, beats, variation, self.least_flank, rate)
        self._crowd_reach = round(_CROWD_SECONDS * rate)
        self._scanned: tuple[float, _Peaks] | None = None
        self._others: Callable[[float], Iterable[Places]] = lambda _: []

    def also_watching(self, others: Callable[[float], Iterable[Places]]) -> "Guard":
        """`others` gives further places for an RMS error."""
        self._others = others
        return self

    def waves(self, rms: float) -> Places:
        """Where the original has a wave that the mean beat lacks, or lacks one that it has."""
        if not self._scanned or rms < self._scanned[0]:
            self._scanned = _LOWER_RMS * rms, self._scan(_LOWER_RMS * rms)
        centres, widths, heights, is_crowded, variation, wave = self._scanned[1]
        sizes, standing = np.abs(heights), _standing(rms, variation)
        is_seen = sizes >= _SEEN * standing
        is_missing = (heights * wave < 0) & (is_seen | (sizes >= _missing(standing, wave)))

        def places(which: NDArray[np.bool_], tolerances: Reals) -> Places:
            return Places(centres[which], widths[which], tolerances[which].astype(np.float32))

        bare_lone = places(is_crowded & (sizes >= standing), _BARE_LONE * sizes)
        bare_missing = places(is_crowded & is_missing & is_seen, _BARE_MISSING * sizes)
        lone = places(~is_crowded & is_seen, np.maximum(_TOLERANCE * sizes, _LONE_TOLERANCE * standing))
        missing = places(~is_crowded & is_missing, _TOLERANCE * np.maximum(sizes, standing))
        both, half = Places.joined([lone, missing]), np.maximum(1, missing.widths // 2)
        shoulders = Places(both.centres, np.maximum(3, 2 * both.widths), _SHOULDERS * both.tolerances)
        # In this beat a missing wave might have come a little earlier or later.
        beside = [missing._replace(centres=missing.centres + side * half) for side in (-1, 1)]
        return Places.joined(
            [bare_lone, bare_missing, both, shoulders, *beside, self._absent_spikes(rms), *self._others(rms)]
        )

    def outliers(self, error: Reals, rms: float) -> Places:
        """Where the error would itself stand out: as another lead's wave can, or one that rides on an odd beat."""
        limits = _standing(rms, self._usual[1].variation)
        times = samples_beyond(error, limits.min())
        return Places(times, np.ones(len(times), np.int64), limits[self._phases[times]])

    def _absent_spikes(self, rms: float) -> Places:
        times, heights = self._spikes
        standing = max(_RMS_TIMES * rms, _LEAST_HEIGHT)
        watched = heights >= _USUAL * standing
        tolerances = np.float32(_TOLERANCE) * np.maximum(heights[watched], np.float32(standing))
        return Places(times[watched], np.ones(len(tolerances), np.int64), tolerances)

    def _scan(self, rms: float) -> _Peaks:
        found = []
        for width, usual in self._usual.items():
            standing = _standing(rms, usual.variation)
            lone = np.float32(_SEEN) * standing
            either = np.minimum(lone, _missing(standing, usual.wave))
            low, high = -np.where(usual.wave > 0, either, lone), np.where(usual.wave < 0, either, lone)
            centres, heights = peaks(self._sums, self._phases, width, max(width, self.least_flank), low, high)
            phases = self._phases[centres]
            tall, reach = centres[np.abs(heights) >= lone[phases]], self._crowd_reach
            crowded = np.searchsorted(tall, centres + reach) - np.searchsorted(tall, centres - reach) >= _CROWD
            found.append(
                _Peaks(
                    centres, np.full(len(centres), width), heights, crowded, *(by_phase[phases] for by_phase in usual)
                )
            )
        return _Peaks(*map(np.concatenate, zip(*found, strict=True)))


def correction_unit(rms: float) -> int:
    """With it, corrections can meet any tolerance."""
    return min(_LARGEST_UNIT, max(1, int(_SHOULDERS * _TOLERANCE * _RMS_TIMES * rms / HEIGHT_SHARE)))


def _standing(rms: float, variation: Floats) -> Floats:
    """The height from which a wave stands out."""
    return np.maximum(_VARIATION_TIMES * variation, np.float32(max(_RMS_TIMES * rms, _LEAST_HEIGHT)))


def _missing(standing: Floats, wave: Floats) -> Floats:
    """How far a beat must fall short of the mean beat's wave to lack it; infinite where that has none to speak of."""
    least, most = (share * standing for share in _SEEN_MISSING)
    return np.where(np.abs(wave) >= _USUAL * standing, np.clip(_MOSTLY * np.abs(wave), least, most), np.float32(np.inf))
