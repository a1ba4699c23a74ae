"""The predictive payload of spec/predictive.md: lossless, by linear prediction and rANS.

It is only read: the lanes payload has taken its place.
"""

import numpy as np

from ecgzip.errors import DamagedError
from ecgzip.model.record import Samples
from ecgzip.payloads import Part
from ecgzip.payloads.binary_coder.beat_grid import NO_BEATS, code_beats
from ecgzip.payloads.binary_coder.coder import BinaryCoder
from ecgzip.payloads.predictive.mixing import accumulate
from ecgzip.payloads.predictive.predictor import MARGIN, Tracks, read_predictor
from ecgzip.payloads.predictive.residuals import ChannelPass, Stream
from ecgzip.payloads.predictive.token_tables import TOKEN_LIMIT


def decode(part: Part, count: int, first: int) -> list[Samples]:
    coder = BinaryCoder(part.parameters)
    stream = Stream(part.data, coder.number("token count", 0, 1, TOKEN_LIMIT))
    beats = code_beats(coder, NO_BEATS, count)
    predictors = [read_predictor(coder, channel, count) for channel in range(part.channels)]
    coder.finish()
    levels: list[Samples] = []
    tracks: list[Tracks] = []
    for predictor in predictors:
        channel_tracks, values = Tracks.blank(count), np.empty(count, np.int32)
        if predictor.mix:
            base, channel_tracks.template[MARGIN:-MARGIN] = predictor.mix.apply(levels)
        ChannelPass(values, predictor, channel_tracks, tracks).run(beats, predictor.memory, stream)
        if predictor.mix:
            values += base
        else:
            accumulate(values, predictor.first)
        levels.append(values)
        tracks.append(channel_tracks)
    stream.finish()
    return [_samples(level, predictor.alphabet) for level, predictor in zip(levels, predictors, strict=True)]


def _samples(levels: Samples, alphabet: Samples | None) -> Samples:
    if alphabet is None:
        return levels
    if levels.min() < 0 or levels.max() >= len(alphabet):
        raise DamagedError("a level lies outside its alphabet")
    return alphabet.take(levels)
