"""The predictive payload's templates: a running mean of each class of beat, and of its residuals' sizes.

`rate` is the newest beat's share in 256ths. These loops are written so that the compiler vectorises them.
"""

import cython as cy


def beat_start(position: cy.p_longlong, beat: cy.Py_ssize_t, before: cy.longlong) -> cy.longlong:
    """A beat takes over `before` samples ahead of its position, but leaves five eighths of a short interval."""
    centre = position[beat] >> 2
    return centre - (min(before, 3 * (centre - (position[beat - 1] >> 2)) >> 3) if beat else before)


def lay_template(shape: cy.p_int, taps: cy.p_int, out: cy.p_short, count: cy.Py_ssize_t) -> cy.void:
    """A shape has eight more fraction bits than a feature."""
    a, b, c, d, e, f = taps[0], taps[1], taps[2], taps[3], taps[4], taps[5]
    for i in range(count):
        total: cy.int = (
            a * shape[i - 2] + b * shape[i - 1] + c * shape[i] + d * shape[i + 1] + e * shape[i + 2] + f * shape[i + 3]
        )
        out[i] = max(-16383, min(16383, (total + 8192) >> 14))


def learn_shape(shape: cy.p_int, x: cy.p_short, taps: cy.p_int, count: cy.Py_ssize_t, rate: cy.int) -> cy.void:
    a: cy.short = taps[0]
    b: cy.short = taps[1]
    c: cy.short = taps[2]
    d: cy.short = taps[3]
    e: cy.short = taps[4]
    f: cy.short = taps[5]
    for i in range(2, count - 3):
        aligned: cy.int = a * x[i - 2] + b * x[i - 1] + c * x[i] + d * x[i + 1] + e * x[i + 2] + f * x[i + 3]
        shape[i] += (aligned - (shape[i] >> 2)) * rate >> 6


def learn_profile(profile: cy.p_int, folded: cy.p_uint, count: cy.Py_ssize_t, rate: cy.int) -> cy.void:
    for i in range(count):
        size: cy.int = min(folded[i], 65535) << 6
        profile[i] += (size - profile[i]) * rate >> 8
