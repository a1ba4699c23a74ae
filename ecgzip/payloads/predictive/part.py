"""The predictive payload of spec/predictive.md: lossless, by linear prediction and rANS."""

from collections.abc import Sequence

import numpy as np

from ecgzip.errors import DamagedError
from ecgzip.model.record import Samples
from ecgzip.payloads import Part, Payload
from ecgzip.payloads.binary_coder.beat_grid import NO_BEATS, Beats, code_beats
from ecgzip.payloads.binary_coder.coder import BinaryCoder
from ecgzip.payloads.predictive.mixing import accumulate
from ecgzip.payloads.predictive.predictor import MARGIN, Predictor, Tracks, code_predictor
from ecgzip.payloads.predictive.residuals import ChannelPass, Stream
from ecgzip.payloads.predictive.token_tables import TOKEN_LIMIT, token_count, write_stream


def encode_part(beats: Beats, predictors: Sequence[Predictor], tracks: Sequence[Tracks]) -> Part:
    """`tracks` are those that a pass with each predictor has filled."""
    folded = [own.folded[1:-1] for own in tracks]
    coder, count, tokens = BinaryCoder(), len(folded[0]), token_count(folded)
    coder.number("token count", tokens, 1, TOKEN_LIMIT)
    code_beats(coder, beats, count)
    for channel, predictor in enumerate(predictors):
        code_predictor(coder, predictor, channel, count)
    data = write_stream(folded, [own.contexts for own in tracks], tokens)
    return Part(Payload.PREDICTIVE, len(predictors), coder.finish(), data)


def decode(part: Part, count: int, first: int) -> list[Samples]:
    coder = BinaryCoder(part.parameters)
    stream = Stream(part.data, coder.number("token count", 0, 1, TOKEN_LIMIT))
    beats = code_beats(coder, NO_BEATS, count)
    predictors = [code_predictor(coder, Predictor(), channel, count) for channel in range(part.channels)]
    coder.finish()
    levels: list[Samples] = []
    tracks: list[Tracks] = []
    for predictor in predictors:
        own, values = Tracks.blank(count, encoding=False), np.empty(count, np.int32)
        if predictor.mix:
            base, own.template[MARGIN:-MARGIN] = predictor.mix.apply(levels)
        ChannelPass(values, predictor, own, tracks).run(beats, predictor.memory, stream)
        if predictor.mix:
            values += base
        else:
            accumulate(values, predictor.first)
        levels.append(values)
        tracks.append(own)
    stream.finish()
    return [_samples(level, predictor.alphabet) for level, predictor in zip(levels, predictors, strict=True)]


def _samples(levels: Samples, alphabet: Samples | None) -> Samples:
    if alphabet is None:
        return levels
    if levels.min() < 0 or levels.max() >= len(alphabet):
        raise DamagedError("a level lies outside its alphabet")
    return alphabet.take(levels)
