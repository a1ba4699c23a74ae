"""Takes printed numbers apart, and guesses the styles that print them."""

import functools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ecgzip.formats.csv.exact.style import FARTHEST, MOST_DIGITS, Form, Grid, Style, Trim

_LONGEST = 96  # bytes of a text that is searched for a number
_SURE_DIGITS = 15  # that a double holds
_SINGLE_DIGITS = 7  # from so many on, digits may be a float32's


class Printed(NamedTuple):
    """The last number in a text, and what stands around it."""

    prefix: bytes
    spaces: bytes
    sign: bytes
    whole: bytes
    group: bytes
    point: bytes
    fraction: bytes
    letter: bytes  # with the exponent's sign
    exponent: bytes
    suffix: bytes

    @property
    def is_negative(self) -> bool:
        return self.sign not in (b"", b"+")

    def size(self) -> tuple[int, int]:
        """Its digits as a whole number, and the power of ten that they count."""
        whole = self.whole.replace(self.group, b"") if self.group else self.whole
        return int(whole + self.fraction), int(self.letter[1:] + self.exponent or 0) - len(self.fraction)

    def leading_power(self) -> int:
        digits, power = self.size()
        return len(str(digits)) - 1 + power if digits else 0


@functools.cache
def number_pattern(separator: bytes, points: bytes, groups: bytes) -> re.Pattern[bytes]:
    other_groups = rb"[ '\xa0]|\xc2\xa0|\xe2\x80[\xaf\x89\x99]"
    return re.compile(
        rb"((?:%b)?+.*?)( *)(-|\+|\xe2\x88\x92|\xe2\x80\x93|)(?=[%b]?\d)(\d{1,3}(%b|%b)\d{3}(?:\5\d{3})*|\d{0,24})"
        rb"(?:([%b])(\d{1,24}))?(?:([eE][-+]?)(\d{1,3}))?(\D*)"
        % (re.escape(separator), points, re.escape(groups) or b"'", other_groups, points),
        re.DOTALL,
    )


def taken_apart(texts: Sequence[bytes], pattern: re.Pattern[bytes]) -> list[Printed | None]:
    matches = (len(text) <= _LONGEST and pattern.fullmatch(text) for text in texts)
    return [Printed._make(match.groups(b"")) if match else None for match in matches]


def code_in(style: Style, printed: Printed, text: bytes) -> int | None:
    """The code for which a style prints this very text, if there is one."""
    if printed.suffix != style.suffix or not text.startswith(style.prefix):
        return None
    digits, power = printed.size()
    if abs(power) > FARTHEST // 2:
        return None
    if style.grid != Grid.DIGITS:
        code = style.code_of(float(f"{digits}e{power}"))
    elif style.form == Form.FIXED:
        code = digits * 10 ** max(0, power + style.precision)
    else:
        figures = str(digits).ljust(style.precision, "0")[: style.precision]
        code = style.code_of_digits(int(figures), printed.leading_power())
    code = -1 - code if printed.is_negative else code
    return code if abs(code) >> 150 == 0 and style.text_of(code) == text else None


def styles_for(one: Printed, others: Sequence[Printed]) -> Iterator[Style]:
    """Yield the styles that may print `one`. What it does not show, such as a minus sign, comes from `others`."""
    some = [one, *others]
    letter = next((printed.letter for printed in some if printed.letter), b"e+")
    padded = next((printed for printed in some if printed.whole[:1] in (b"", b"0") and printed.whole != b"0"), None)
    plain = Style(
        whole_digits=len(padded.whole) if padded and len(padded.whole) <= len(one.whole) else 1,
        prefix=one.prefix + one.spaces,
        suffix=one.suffix,
        minus=next((printed.sign for printed in some if printed.is_negative), b"-"),
        plus=next((printed.sign for printed in some if not printed.is_negative), b""),
        group=next((printed.group for printed in some if printed.group), b""),
        point=next((printed.point for printed in some if printed.point), b"."),
        exponent_digits=min((len(printed.exponent) for printed in some if printed.letter), default=2),
        exponent_plus=next(
            (printed.letter for printed in some if printed.letter and printed.letter[1:] != b"-"), letter[:1] + b"+"
        ),
        exponent_minus=letter[:1] + b"-",
    )
    spacings = [plain]
    if any(printed.spaces for printed in some):
        width = sum(map(len, (one.spaces, one.sign, one.whole, one.point, one.fraction, one.letter, one.exponent)))
        spacings.append(plain._replace(prefix=one.prefix, width=width))
    for spacing in spacings:
        yield from (spacing._replace(**form) for form in _forms(one, some))  # type: ignore[arg-type]


def _forms(one: Printed, some: Sequence[Printed]) -> Iterator[dict[str, int]]:
    places = max(len(printed.fraction) for printed in some)
    digits = min(MOST_DIGITS, max(len(str(printed.size()[0]).rstrip("0")) for printed in some) or 1)
    trims = (Trim.ZEROS, Trim.ZEROS_BUT_ONE)
    forms: list[dict[str, int]] = [
        {"precision": len(one.fraction)},
        *({"precision": places, "trim": trim} for trim in trims),
    ]
    powers = [printed.leading_power() for printed in some if printed.letter]
    bounds = {
        "lowest": min(FARTHEST, max((power + 1 for power in powers if power < 0), default=-FARTHEST)),
        "beyond": min(FARTHEST, min((power for power in powers if power > 0), default=FARTHEST)),
    }
    if all(printed.letter for printed in some):
        bounds = {"lowest": FARTHEST, "beyond": FARTHEST}
    bounds["lowest"] = max(bounds["lowest"], -FARTHEST)
    shown_digits = len(one.fraction) + 1 if one.letter else len(str(one.size()[0]))
    forms.append({"form": Form.SIGNIFICANT, "precision": min(MOST_DIGITS, shown_digits), **bounds})
    forms += [{"form": Form.SIGNIFICANT, "precision": digits, "trim": trim, **bounds} for trim in trims]
    yield from forms
    if digits >= _SINGLE_DIGITS:
        yield from ({**form, "grid": Grid.SINGLES} for form in forms)
        for trim in trims:
            yield {"grid": Grid.SINGLES, "form": Form.SHORTEST_SINGLE, "trim": trim, **bounds}
            yield {"grid": Grid.SINGLES, "form": Form.SHORTEST_DOUBLE, "trim": trim, **bounds}
            yield {"grid": Grid.DOUBLES, "form": Form.SHORTEST_DOUBLE, "trim": trim, **bounds}
    if digits > _SURE_DIGITS:
        yield from ({**form, "grid": Grid.DOUBLES} for form in forms)
