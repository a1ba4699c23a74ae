"""spline.md: payloads 3 and 4. A list of coefficients holds c[0] to c[count + 1]."""

from bisect import bisect_right
from math import isqrt, sqrt

from ..notation import Fields, nearest, trunc, valid, within
from .binary_coder import Coder


def decode(payload: int, parameters: bytes, data: bytes, n: int) -> list[int]:
    fields = Fields(parameters)
    step = within(fields.varint(), 1, 2**40) / 8
    terms = within(fields.varint(), 1, 128) if payload == 4 else 0
    fields.finish()

    coder = Coder(data)
    samples = []
    c = [0.0, 0.0]
    K: list[int] = []
    own_knots: list[int] = []  # of the last interval that read its own
    own_length = 0
    start, at, last_length = valid(coder.integer("first value")), 0, 0
    while at < n - 1:
        length = within(last_length + coder.integer("length"), 1, min(4096, n - 1 - at))
        end = valid(start + coder.integer("end"))
        reuse = payload == 3 and at > 0 and coder.adaptive("reuse") == 1

        old, old_K = c, K
        if payload == 3:
            if reuse:
                knots = [stretched(knot, own_length, length) for knot in own_knots]
            else:
                knots = read_knots(coder, length)
                own_knots, own_length = knots, length
            K = [0] * 4 + knots + [length] * 4
            count = len(knots) + 2
        else:
            count = min(terms, length - 1, isqrt(16 * (length - 1)))
        if payload == 4 or at == 0 or reuse:
            c = plain_prediction(old, count)
        else:
            c = polygon_prediction(old, old_K, last_length, count, K, length)

        expected = miss = 0
        for i in range(1, count + 1):
            miss = coder.integer("difference", reuse, abs(miss) > 1)
            difference = expected + miss
            c[i] += difference * step
            expected = trunc(difference, 2) if payload == 3 else 0
        samples.append(start)
        for t in range(1, length):
            curve = spline_curve(c, K, t) if payload == 3 else legendre_curve(c, count, length - 1, t)
            samples.append(nearest(start + (end - start) / length * t + curve))
        start, at, last_length = end, at + length, length
    coder.finish()
    return [*samples, start]


def plain_prediction(old: list[float], count: int) -> list[float]:
    old_count = len(old) - 2
    return [0.0, *(old[i] if i <= old_count else 0.0 for i in range(1, count + 1)), 0.0]


def read_knots(coder: Coder, length: int) -> list[int]:
    knots: list[int] = []
    position, gap = 0, 1
    for _ in range(coder.natural("positions")):
        gap = 1 + coder.natural("gap", (gap > 4) + (gap > 16))
        multiplicity = 1 + within(coder.natural("multiplicity"), 0, 2)
        position = within(position + gap, 1, length - 1)
        knots += [position] * multiplicity
    return knots


def stretched(time: int, source: int, target: int) -> int:
    head, tail = min(source, target) // 2, min(source, target) // 3
    if time <= head:
        return time
    if time >= source - tail:
        return time + target - source
    return head + (time - head) * (target - head - tail) // (source - head - tail)


def place(K: list[int], i: int) -> int:
    return K[i + 1] + K[i + 2] + K[i + 3]


def polygon_prediction(
    old: list[float], old_K: list[int], last_length: int, count: int, K: list[int], length: int
) -> list[float]:
    old_count = len(old) - 2
    c = [0.0] * (count + 2)
    j = 0
    for i in range(1, count + 1):
        x = stretched(place(K, i), 3 * length, 3 * last_length)
        while j < old_count and place(old_K, j + 1) < x:
            j += 1
        left, right = place(old_K, j), place(old_K, j + 1)
        c[i] = old[j] + (old[j + 1] - old[j]) * (x - left) / max(1, right - left)
    return c


def spline_curve(c: list[float], K: list[int], t: int) -> float:
    s = bisect_right(K, t) - 1  # K[s] <= t < K[s + 1]
    b = [1.0, 0.0, 0.0, 0.0]
    for degree in (1, 2, 3):
        carried = 0.0
        for r in range(degree):
            right, left = K[s + r + 1], K[s + r + 1 - degree]
            share = b[r] * (1.0 / (right - left))
            b[r] = carried + (right - t) * share
            carried = (t - left) * share
        b[degree] = carried
    return c[s - 3] * b[0] + c[s - 2] * b[1] + c[s - 1] * b[2] + c[s] * b[3]


def legendre_curve(c: list[float], count: int, P: int, t: int) -> float:
    current, previous, beta, total = 1.0 / sqrt(P), 0.0, 0.0, 0.0
    for k in range(count):
        if k:
            following = sqrt(k * k * (P * P - k * k) / (4 * k * k - 1))
            current, previous = ((2 * t - P - 1) * current - beta * previous) / following, current
            beta = following
        total += c[k + 1] * current
    return total
