"""Makes a field of a column's texts: finds their styles, and the formula that leaves the least to correct."""

import itertools
import math
import re
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ecgzip.formats.csv.exact import stanza
from ecgzip.formats.csv.exact.guessing import Printed, code_in, styles_for, taken_apart
from ecgzip.formats.csv.exact.stanza import Field, Formula, Scaled, predicted
from ecgzip.formats.csv.exact.style import Style
from ecgzip.formats.csv.times.loops import Counts
from ecgzip.model.record import Samples

_PROBES = 40  # entries by which styles and formulas are judged
_HINTS = 400  # and those that are searched for rare signs and exponents
_TRIAL = 2048  # entries by which chaining is judged
_MOST_TRIES = 48  # to find a style for what the others have left
_FEWEST_USES = 3  # for which a style pays
_LITERAL_BITS = 70


def text_field(texts: Sequence[bytes]) -> Field:
    is_new = [text != before for text, before in zip(texts, [b"", *texts], strict=False)]
    return Field(choices=bytes(is_new), literals=stanza.pack_literals(list(itertools.compress(texts, is_new))))


def ramp_field(texts: list[bytes], frames: Counts, formulas: Sequence[Formula], pattern: re.Pattern[bytes]) -> Field:
    """Build the field for a column of times or row numbers."""
    ways = [(stanza.FRAMES, False), (stanza.NOTHING, True), (stanza.FRAMES, True)]
    return _Entries(texts, frames, formulas, pattern).best(ways if formulas else ways[1:2])


def channel_field(
    texts: list[bytes], channel: int, samples: Samples, formulas: Sequence[Formula], pattern: re.Pattern[bytes]
) -> Field:
    """Build a channel's field. Rows with the same sample share one entry, unless their texts differ."""
    order = np.argsort(samples, kind="stable")
    in_order, numbers = np.array(texts, object)[order], samples[order]
    is_first = np.diff(numbers, prepend=numbers[:1] - np.int64(1)) != 0
    groups = np.cumsum(is_first) - 1
    varies = (np.bincount(groups, in_order != in_order[is_first][groups]) > 0)[groups]
    is_listed = is_first | varies
    entries = _Entries(in_order[is_listed].tolist(), numbers[is_listed], formulas, pattern)
    field = entries.best([(stanza.FIRST_CHANNEL + channel, is_chained) for is_chained in (False, True)])
    flags = (is_first & varies)[is_listed].astype(np.uint8) * np.uint8(stanza.VARIES)
    return replace(field, choices=(np.frombuffer(field.choices, np.uint8) + flags).tobytes())


def _spread(items: Sequence[int], count: int) -> Sequence[int]:
    step = len(items) // count
    return items[:: step + 1 - step % 2] if step else items


class _Entries:
    def __init__(
        self, texts: list[bytes], numbers: Counts | Samples, formulas: Sequence[Formula], pattern: re.Pattern[bytes]
    ) -> None:
        self._texts, self._numbers, self._printed = texts, numbers, taken_apart(texts, pattern)
        self._formulas, self._is_predicted = list(formulas) or [()], bool(formulas)
        self._styles: list[tuple[Style, dict[int, int]]] = []  # each with its entries' codes
        left = [at for at, printed in enumerate(self._printed) if printed]
        for _ in range(_MOST_TRIES):
            if len(left) < _FEWEST_USES:
                break
            style = self._style_for(left)
            codes = {at: code for at in left if (code := self._code(style, at)) is not None}
            if len(codes) >= _FEWEST_USES:
                self._styles.append((style, codes))
            left = [at for at in left if at not in codes and at != left[len(left) // 2]]

    def _code(self, style: Style, at: int) -> int | None:
        printed = self._printed[at]
        return None if printed is None else code_in(style, printed, self._texts[at])

    def _style_for(self, left: list[int]) -> Style:
        """Find a style for the middle entry and as many others as possible. The first also fixes the formula."""
        middle, probes = left[len(left) // 2], _spread(left, _PROBES)
        one, *others = (printed for at in (middle, *_spread(left, _HINTS)) if (printed := self._printed[at]))
        found = [
            (style, {at: code for at in probes if (code := self._code(style, at)) is not None})
            for style in dict.fromkeys(styles_for(one, _alike(one, others)))
            if self._code(style, middle) is not None
        ]
        most = max((len(codes) for _, codes in found), default=0)
        trials = itertools.product(
            [candidate for candidate in found if 4 * len(candidate[1]) >= 3 * most], self._formulas
        )
        best, least = (Style(), self._formulas[0]), math.inf
        for (style, codes), formula in trials:
            residuals = self._residuals(style, codes, formula) if self._is_predicted else []
            bits = _LITERAL_BITS * (len(probes) - len(codes)) + sum(residual.bit_length() for residual in residuals)
            if bits < least:
                best, least = (style, formula), bits
            if not least:
                break
        self._formulas = [best[1]]
        return best[0]

    def _residuals(self, style: Style, codes: dict[int, int], formula: Formula | None) -> list[int]:
        if formula is None:
            return list(codes.values())
        values = predicted(self._numbers[list(codes)], formula).tolist()
        return [code - guess for code, guess in zip(codes.values(), map(style.code_of, values), strict=True)]

    def best(self, ways: Sequence[tuple[int, bool]]) -> Field:
        """Return the best field among these sources, chained or not."""
        sizes = []
        for way in ways:
            trial = self._field(*way, _TRIAL)
            if not trial.corrections.strip(b"\0"):
                return self._field(*way, None)
            sizes.append(len(zlib.compress(trial.corrections, 9)))
        return self._field(*ways[sizes.index(min(sizes))], None)

    def _field(self, source: int, is_chained: bool, most: int | None) -> Field:
        """`most` limits each style's entries, for a trial."""
        formula = self._formulas[0] if source else None
        choices, corrections, styles = bytearray(len(self._texts)), [0] * len(self._texts), []
        for style, codes in self._styles:
            codes = dict(itertools.islice(codes.items(), most)) if most else codes
            residuals = self._residuals(style, codes, formula)
            if max(map(abs, residuals)) >> 160:  # the formula is far off
                continue
            base = (
                residuals[0]
                if is_chained
                else sorted(_spread(residuals, _PROBES))[len(_spread(residuals, _PROBES)) // 2]
            )
            steps = [
                residual - before
                for residual, before in zip(
                    residuals, [base, *residuals] if is_chained else itertools.repeat(base), strict=False
                )
            ]
            factor = math.gcd(*steps) or 1
            styles.append(Scaled(style, base, factor))
            for at, step in zip(codes, steps, strict=True):
                choices[at], corrections[at] = stanza.FIRST_STYLE + len(styles) - 1, step // factor
        packed = stanza.pack_wide(list(itertools.compress(corrections, choices)))
        literals = b"" if most else stanza.pack_literals(list(self._literals(choices)))
        return Field(source, formula or (), is_chained, styles, bytes(choices), packed, literals)

    def _literals(self, choices: bytearray) -> Iterator[bytes]:
        """Yield the texts that have no style and do not repeat the previous one, and mark them in `choices`."""
        for at in np.flatnonzero(np.frombuffer(bytes(choices), np.uint8) == stanza.SAME).tolist():
            if self._texts[at] != (self._texts[at - 1] if at else b""):
                choices[at] = stanza.LITERAL
                yield self._texts[at]


def _alike(one: Printed, others: Sequence[Printed]) -> list[Printed]:
    return [other for other in others if (other.prefix, other.suffix) == (one.prefix, one.suffix)]
