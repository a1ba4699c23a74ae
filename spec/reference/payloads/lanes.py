"""lanes.md: payload 9. Its model is in lanes_model, and the decoding of a strand in lanes_strand."""

from dataclasses import dataclass

from ..notation import Fields, clamp, require, s32, u32, within
from .binary_coder import TAPS, Coder
from .lanes_model import Beats, Predictor, Templates, changes, read_beats, read_tables
from .lanes_strand import Strand, bits_of, from_bits


def decode(parameters: bytes, data: bytes, n: int, channels: int) -> list[list[int]]:
    fields = Fields(parameters)
    layout = read_layout(fields, n)
    checks = [fields.unsigned(32) for _ in range(layout.stretches)]
    plain_bits = fields.sized()

    coder = Coder(fields.rest())
    words = changes(coder, "words", layout.strands, 0, 2**31 - 1)
    require(2 * sum(words) == len(data), "the strands' streams do not fill their data")
    tables = read_tables(coder)
    beats = read_beats(coder, plain_bits, n)
    predictors: list[Predictor] = []
    for _ in range(channels):
        predictors.append(Predictor(coder, n, layout.stretches, beats, predictors))
    coder.finish()

    streams = Fields(data)
    strands = [Strand(streams.take(2 * count), tables) for count in words]
    levels: list[list[int]] = []
    for predictor in predictors:
        levels.append(decode_levels(predictor, layout, beats, strands, levels))
    for strand in strands:
        strand.finish()

    samples = [samples_of(level, predictor.alphabet) for level, predictor in zip(levels, predictors, strict=True)]
    for number, check in enumerate(checks):
        require(check_of(samples, layout.stretch(number), n) == check, f"stretch {number} fails its check")
    return samples


@dataclass(frozen=True)
class Layout:
    """Stretches and strands."""

    n: int
    stretches: int
    each: int
    length: int

    @property
    def strands(self) -> int:
        return self.stretches * self.each

    def stretch(self, number: int) -> range:
        """The times of its samples, less those beyond n."""
        return range(number * self.each * self.length, min((number + 1) * self.each * self.length, self.n))


def read_layout(fields: Fields, n: int) -> Layout:
    stretches, each = within(fields.varint(), 1, n), within(fields.varint(), 1, 16)
    strands = stretches * each
    length = within((n + strands - 1) // strands, 1 if strands == 1 else 64, 32768)
    require((strands - 1) * length < n, "a strand has no samples")
    return Layout(n, stretches, each, length)


def decode_levels(
    predictor: Predictor, layout: Layout, beats: Beats | None, strands: list[Strand], earlier: list[list[int]]
) -> list[int]:
    """The levels of the next channel, which follows those with the `earlier` levels."""
    n, length = layout.n, layout.length
    template, code = [0.0] * (layout.strands * length), [predictor.usual] * (layout.strands * length)
    mix = [0] * n
    if predictor.mix:
        for t in range(n):
            mix[t], dropped = predictor.mix.at(t, earlier)
            template[t] = dropped / 16
        template[n:] = [-0.5] * (len(template) - n)
    elif beats and predictor.templates:
        expect_beats(template, code, beats, predictor.templates, n)

    value: list[int] = []
    for s, strand in enumerate(strands):
        stretch = slice(s * length, (s + 1) * length)
        value += strand.values(predictor, template[stretch], code[stretch])

    # From values to samples.
    if predictor.mix:
        return [s32(value[t] + mix[t]) for t in range(n)]
    levels = []
    for number, level in enumerate(predictor.firsts):
        for t in layout.stretch(number):
            level = s32(level + value[t])
            levels.append(level)
    return levels


def expect_beats(template: list[float], code: list[int], beats: Beats, templates: Templates, n: int) -> None:
    """What a sample expects: sets `template` and `code` for those in beats."""
    position, before, count = beats.position, beats.before, len(beats.position)

    def takeover(b: int) -> int:
        centre = position[b] >> 2
        return max(0, centre - (min(before, 3 * (centre - (position[b - 1] >> 2)) >> 3) if b else before))

    for b in range(count):
        centre, q, c = position[b] >> 2, position[b] & 3, beats.kind[b]
        for t in range(takeover(b), min(centre + beats.after, takeover(b + 1) if b + 1 < count else n, n)):
            i = t - centre + before
            total = sum(TAPS[-q & 3][j] * templates.shape[c][i - (q > 0) - 2 + j] for j in range(6))
            template[t] = from_bits(bits_of(total / 65536) & -256)  # total is below 2**50, so only bits_of rounds
            code[t] = templates.profile[c][i // beats.cell]


def samples_of(levels: list[int], alphabet: list[int]) -> list[int]:
    return [alphabet[clamp(level, 0, len(alphabet) - 1)] for level in levels] if alphabet else levels


def check_of(samples: list[list[int]], stretch: range, n: int) -> int:
    """The check."""
    check = 0
    for channel, values in enumerate(samples):
        for t in stretch:
            stirred = u32((u32(values[t]) ^ u32((channel * n + t + 1) * 0x2545F491)) * 0x5851F42D)
            check = u32(check + (stirred ^ stirred >> 15))
    return check
