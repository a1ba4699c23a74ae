"""vertices.md: payloads 1 and 2."""

from itertools import pairwise

from ..notation import Fields, bits, require, valid, within
from .binary_coder import Coder


def polyline(vertices: list[tuple[int, int]], n: int) -> list[int]:
    """The samples of vertices (time, value), whose times rise."""
    require(vertices[0][0] == 0 and vertices[-1][0] == n - 1, "the vertices do not span the channel")
    for _, value in vertices:
        valid(value)
    samples = []
    for (t0, v0), (t1, v1) in pairwise(vertices):
        for t in range(t0, t1):
            samples.append(v0 + (2 * (v1 - v0) * (t - t0) + (t1 - t0)) // (2 * (t1 - t0)))
    return [*samples, vertices[-1][1]]


def decode_fixed(parameters: bytes, data: bytes, n: int, first_sample: int) -> list[int]:
    fields = Fields(parameters)
    T = within(fields.varint(), 1, 24)
    A = within(fields.varint(), 1, 32)
    origin = valid(fields.signed_varint())
    count = within(fields.varint(), 1, n)
    fields.finish()

    require(len(data) == (64 + (T + A) * count + 7) // 8, "the vertices do not fill their data")
    digits = "".join(f"{byte:08b}" for byte in data)
    require(int(digits[:64], 2) == first_sample, "the vertices begin at another sample")
    vertices, time = [], -1
    for k in range(count):
        at = 64 + (T + A) * k
        time += 1 + int(digits[at : at + T], 2)
        vertices.append((time, origin + int(digits[at + T : at + T + A], 2)))
    return polyline(vertices, n)


def decode_entropy(parameters: bytes, data: bytes, n: int) -> list[int]:
    fields = Fields(parameters)
    count = within(fields.varint(), 1, n)
    fields.finish()

    coder = Coder(data)
    time, value = 0, coder.integer("first value")
    vertices = [(time, value)]
    span, rise = 1, 0
    for _ in range(count - 1):
        steepness = min(bits(abs(rise) >> 2), 5)
        slope = steepness if rise > 0 else -steepness
        span = 1 + coder.natural("span", min(bits(span >> 1), 5), steepness)
        rise = coder.integer("rise", min(bits(span >> 1), 5), slope)
        time, value = time + span, value + rise
        vertices.append((time, value))
    coder.finish()
    return polyline(vertices, n)
