"""What is kept of a clock's ticks, in bounded memory, and the straight line through them."""

import math

import numpy as np

from ecgzip.formats.csv.times.pace import WINDOW, Ticks, noise_of

MOST_DRIFT = 0.01  # between a device's clock and the one that made the times

_CONTEXT = 8 * WINDOW  # ticks that are kept, to judge the next by
_POINTS = 64  # for each batch
_TICKS_A_POINT = 32  # at most, whose median it is
_MOST_POINTS = 4096
_MOST_WANDER, _WANDER_ANYWAY = 5e-3, 2e-4  # shares of the length by which times may leave a straight line


class Trace:
    """Its ticks' counts are frames, and its times are in their column's own unit."""

    def __init__(self, period: float) -> None:
        self.period = period
        self.latest = Ticks(np.empty(0, np.int64), np.empty(0), 1.0)
        self.first: tuple[int, float] | None = None
        self.noise = self.resolution = 0.0
        self.points = np.empty((2, 0))  # frames, with the times that are usual around them

    def follow(self, ticks: Ticks) -> None:
        if not (count := len(ticks.times)):
            return
        frames = np.concatenate([self.latest.counts, ticks.counts[-_CONTEXT:]])[-_CONTEXT:]
        times = np.concatenate([self.latest.times, ticks.times[-_CONTEXT:]])[-_CONTEXT:]
        self.latest = Ticks(frames, times, ticks.resolution)
        self.first = self.first or (int(ticks.counts[0]), float(ticks.times[0]))
        self.noise = max(self.noise, noise_of(np.diff(times) - np.diff(frames) * self.period))
        self.resolution = max(self.resolution, ticks.resolution)

        size = max(1, count // _POINTS)
        some = slice(count // size * size), slice(None, None, 1 + size // _TICKS_A_POINT)
        frames, times = (values[some[0]].reshape(-1, size)[:, some[1]] for values in (ticks.counts, ticks.times))
        middles = frames.mean(axis=1)
        usual = np.sort(times - (frames - middles[:, None]) * self.period)[:, frames.shape[1] // 2]
        self.points = np.hstack([self.points, [middles, usual]])
        if self.points.shape[1] > _MOST_POINTS:  # thinned evenly in time
            _, kept = np.unique(self.points[0] * (_MOST_POINTS / 2 / (middles[-1] + 1)) // 1, return_index=True)
            self.points = self.points[:, kept]


class Line:
    """A line through the times: `frames` frames take the time `span`, with an uncertainty of `doubt`."""

    def __init__(self, trace: Trace, first: tuple[int, float], gaps: int) -> None:
        self._frames, self._times = trace.points[0] - first[0], trace.points[1] - first[1]
        self.frames, self.span = float(trace.latest.counts[-1] - first[0]), float(trace.latest.times[-1] - first[1])
        noise, rounding = trace.noise, min(trace.resolution, 2 * trace.period)
        if noise > 1.001 * rounding and len(self._frames) > 2:
            apart = self._frames - self._frames.mean()
            self.span = float((apart * self._times).sum() / (apart * apart).sum()) * self.frames
        wander = self.strays(self.span / max(self.frames, 1))
        self.doubt = max(rounding, noise, wander)
        walked = min(_MOST_WANDER * self.span, 2 * noise * math.sqrt(self.frames))  # if each step has its own error
        scatter = np.abs(np.diff(self._times - self._frames * self.span / max(self.frames, 1))).max(initial=0)
        allowed = max(
            1.5 * trace.period,
            4 * noise,
            min(2 * scatter, _MOST_WANDER * self.span),
            walked,
            _WANDER_ANYWAY * self.span,
        )
        self.is_straight = wander <= allowed + gaps * trace.period / 2
        # A clock that drifts leaves the line by a share of the length, and one that is late does so only at times.
        usual = np.percentile(self._times - self._frames * self.span / max(self.frames, 1), [10, 80])
        self.only_drifts = self.is_straight or np.ptp(usual) <= allowed + MOST_DRIFT * self.span

    def strays(self, period: float) -> float:
        """How far the times leave those of that period."""
        return float(np.ptp(self._times - self._frames * period))
