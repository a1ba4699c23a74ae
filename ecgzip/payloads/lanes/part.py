"""The lanes payload as a part: all its samples, or those of some stretches."""

import itertools
from collections.abc import Iterator

import cython as cy
import numpy as np

from ecgzip.errors import DamagedError
from ecgzip.model.record import Samples
from ecgzip.payloads import Part
from ecgzip.payloads.lanes import lockstep, strands, templates
from ecgzip.payloads.lanes.beats import Grid
from ecgzip.payloads.lanes.layout import LANES, MOST_LANES, SPARE_ROWS
from ecgzip.payloads.lanes.parameters import Parameters, unpack_parameters
from ecgzip.payloads.lanes.plan import Pass
from ecgzip.payloads.lanes.predictor import Numbers, Predictor
from ecgzip.payloads.lanes.streams import Streams
from ecgzip.payloads.lanes.tables import Words
from ecgzip.payloads.lanes.tracks import needed_tracks


def decode(part: Part, count: int, first: int) -> list[Samples]:
    decoder = Stretches(part, count)
    return decoder.checked(range(decoder.layout.stretches))


def expectations_of(predictor: Predictor, grid: Grid) -> Words:
    if predictor.mix:
        return templates.mix_expectations(predictor.usual)
    if not predictor.templates:
        return np.array([predictor.usual], np.int32)
    shapes = templates.shapes_of(predictor.templates, grid)
    return templates.beat_expectations(shapes, predictor.templates.profiles, predictor.usual, grid)


class Stretches:
    """A part, ready to decode any of its stretches."""

    def __init__(self, part: Part, count: int) -> None:
        self._parameters = parameters = unpack_parameters(part.parameters, count, part.channels)
        self.layout = parameters.layout
        self._offsets = [0, *itertools.accumulate((2 * parameters.words).tolist())]
        if self._offsets[-1] != len(part.data):
            raise DamagedError("its strands do not end where the payload does")
        self._data = part.data

    @property
    def sizes(self) -> list[int]:
        """The bytes of each stretch, which lie in turn in the part's data."""
        return [end - start for start, end in itertools.pairwise(self._offsets[:: self.layout.strands])]

    def checked(self, stretches: range) -> list[Samples]:
        """Their samples. It stops at the first that is not sound."""
        channels = self._empty(stretches)
        if not all(self._fill(channels, stretches)):
            raise DamagedError("its samples are not those that were encoded")
        return channels

    def soundness(self) -> list[bool]:
        """Of every stretch."""
        stretches = range(self.layout.stretches)
        return list(self._fill(self._empty(stretches), stretches))

    def _empty(self, stretches: range) -> list[Samples]:
        count = self.layout.start_of(stretches.stop) - self.layout.start_of(stretches.start)
        return [np.empty(count, np.int32) for _ in self._parameters.predictors]

    def _fill(self, channels: list[Samples], stretches: range) -> Iterator[bool]:
        """Says of each stretch, once it is decoded, whether it is sound."""
        layout, first = self.layout, self.layout.start_of(stretches.start)
        lanes = max(_lanes_for(len(stretches) * layout.strands), _lanes_for(layout.strands))
        batches = _Batches(self._parameters, lanes)
        for low in stretches[:: lanes // layout.strands]:
            high = min(low + lanes // layout.strands, stretches.stop)
            data = bytes(self._data[self._offsets[low * layout.strands] : self._offsets[high * layout.strands]])
            cut = slice(layout.start_of(low) - first, layout.start_of(high) - first)
            yield from batches.decode(range(low, high), data, [samples[cut] for samples in channels])


@cy.cfunc
def _lanes_for(strands: int) -> int:
    """An idle lane takes as long as a busy one. But the more lanes, the less each waits for its table."""
    if strands <= LANES // 2:
        return LANES // 2
    return MOST_LANES if -strands % MOST_LANES < LANES else LANES


class _Batches:
    """Decodes as many stretches at a time as fill the lanes."""

    def __init__(self, parameters: Parameters, lanes: int) -> None:
        self._parameters, self._lanes, self._streams = parameters, lanes, Streams(parameters.tables)
        layout, grid, predictors = parameters.layout, parameters.grid, parameters.predictors
        length = self._length = layout.length
        self._strands = layout.strands
        tracks = needed_tracks(predictors, length, lanes)
        self._passes = [
            Pass(predictor, expectations_of(predictor, grid), tracks[: number + 1], length, lanes)
            for number, predictor in enumerate(predictors)
        ]
        self._runs = templates.beat_runs(grid.beats, layout.samples) if grid.classes else None
        self._places = np.zeros((layout.length + SPARE_ROWS) * lanes * bool(grid.classes), np.uint16)

    def decode(self, stretches: range, data: bytes, channels: list[Samples]) -> list[bool]:
        """Fills `channels`, and says which of the stretches are sound."""
        parameters, layout, selected = self._parameters, self._parameters.layout, slice(stretches.start, stretches.stop)
        each, span, first = layout.strands, layout.span, layout.start_of(stretches.start)
        starts = np.arange(len(stretches) * each, dtype=np.int64) * layout.length
        self._streams.open(data, parameters.words[selected.start * each : selected.stop * each])
        if self._runs is not None:
            templates.lay_places(self._runs, first + starts, layout.length, self._lanes, self._places)
        checks, levels = np.zeros(len(stretches), np.int32), list[Samples]()
        for number, (predictor, samples) in enumerate(zip(parameters.predictors, channels, strict=True)):
            levels.append(samples if predictor.alphabet is None else np.empty_like(samples))
            self._decode_levels(predictor, self._passes[number], selected, starts, levels)
            if predictor.alphabet is not None:
                strands.look_up(predictor.alphabet, levels[-1], samples)
            strands.add_checks(samples, number * layout.samples + first, span, checks)
        finished = self._streams.finished()
        agree = (checks == parameters.checks[selected]).tolist()
        return [agrees and all(finished[k * each : (k + 1) * each]) for k, agrees in enumerate(agree)]

    def _decode_levels(
        self, predictor: Predictor, channel_pass: Pass, stretches: slice, starts: Numbers, levels: list[Samples]
    ) -> None:
        """Fills the last of `levels`."""
        length, each = self._length, self._strands
        if predictor.mix:
            base, dropped = predictor.mix.apply(levels[:-1])
            lockstep.decode(
                channel_pass,
                self._streams,
                strands.fraction_places(dropped, starts, length, self._lanes),
                None,
                levels[-1],
            )
            levels[-1] += base
            return
        firsts = np.zeros(self._lanes, np.int32)
        firsts[: len(starts) : each] = predictor.firsts[stretches]
        lockstep.decode(channel_pass, self._streams, self._places if predictor.templates else None, firsts, levels[-1])
        strands.join_strands(levels[-1], length, each)
