"""The rate, the units and the names that the lines above a table state, as keys with values or as JSON."""

import contextlib
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from ecgzip.formats.csv import words
from ecgzip.formats.csv.layout import Rate, StatedStart
from ecgzip.formats.csv.times.rates import rate_of_interval

_NUMBER = r"(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)"
_FREQUENCY = re.compile(rf"{_NUMBER}[\s\"',;]*({words.HERTZ})?", re.I)
_INTERVAL = re.compile(rf"{_NUMBER}[\s\"',;]*([^\W\d]+)?((?: ?/ ?| per )(?:sample|point))?", re.I)
_AROUND = " \t\"',;:=\xa0\u202f"
_KEY = re.compile(r"([^,;:=\t|]*?[^\W\d][^,;:=\t|]*?)[\"']?\s*[,;:=\t|](.*)")
_KEY_BEFORE_A_NUMBER = re.compile(r"(\D*?)\s*(\d.*)")
_NEXT_PAIR = re.compile(r"[,;\t|]\s*(?=[^\W\d][\w .()\[\]]*[:=])(?![\w .]* \d\d?:\d\d)")  # but no clock's colon
_LEAST_UNNAMED_RATE = 200  # Hz: an ECG's filters lie below that
_LONGEST_LINE, _LONGEST_KEY = 1 << 16, 60
_SECTION_LINES = 4  # below a heading such as `Birth`, which are taken to belong to it


class _Fact(NamedTuple):
    line: int
    key: str
    text: str
    parents: tuple[str, ...] | None = None  # the keys that it is nested under, if it is from JSON

    @property
    def values(self) -> list[str]:
        return [value.strip(_AROUND) for value in re.split(r"[,;\t|]", self.text)]


@dataclass
class Stated:
    """Each list of names or units comes with its lines, and counts only if the table has as many columns."""

    rates: list[Rate] = field(default_factory=list)
    names: list[tuple[list[str], set[int]]] = field(default_factory=list)
    units: list[tuple[list[str], set[int]]] = field(default_factory=list)
    starts: list[StatedStart] = field(default_factory=list)
    comments: dict[int, str] = field(default_factory=dict)  # our own marks


def uncommented(line: str) -> str:
    return re.sub(r"^[\s\"']*(//|[#%;!*]*)", "", line).strip(_AROUND)


def is_metadata(line: str) -> bool:
    """Whether it states something, and so is no row of names or of samples."""
    if (text := uncommented(line)).lower().startswith(("sep=", "ecgzip:", "{")) or re.match(r"\s*\"?\w+=\s", line):
        return True
    facts = list(_facts_in(0, text))
    return any(_rate(fact, "", unknown_keys=False) or (_is_about_units(fact) and _units(fact)) for fact in facts)


def stated_in(lines: dict[int, str], decimal: str) -> Stated:
    """`decimal` is the table's mark, if it has shown one."""
    texts = {number: uncommented(line) for number, line in lines.items()}
    stated = Stated(comments={number: text for number, text in texts.items() if text.startswith("ecgzip:")})
    texts = {number: text for number, text in texts.items() if number not in stated.comments}
    facts = list(_json_facts(texts)) or [fact for number, text in texts.items() for fact in _facts_in(number, text)]

    rates = [rate for fact in facts if (rate := _rate(fact, decimal, unknown_keys=True))]
    rates = [rate for rate in rates if rate.is_sure] or rates
    stated.rates = list({rate.hertz: rate for rate in reversed(rates)}.values())[::-1]

    stated.starts = list(_starts([*facts, *_facts_in_columns(texts)], texts))

    named = [fact for fact in facts if _is_about_names(fact)]
    stated.names = _lists([(fact, fact.values) for fact in named])
    keyed = [(fact, units) for fact in facts if _is_about_units(fact) and (units := _units(fact))]
    ranges = [(fact, units) for fact in facts if (units := _units_of_ranges(fact))]
    stated.units = _lists(keyed)
    for run in _name_and_unit_runs(texts):
        stated.names.append(([texts[number] for number in run[::2]], set(run)))
        stated.units.append(([texts[number] for number in run[1::2]], set(run)))
    stated.units += _lists(ranges)
    return stated


def _starts(facts: list[_Fact], texts: dict[int, str]) -> Iterator[StatedStart]:
    """Yield the facts whose keys may name the start. A bare `Date` takes its meaning from what stands before it."""
    births = [line for line, text in texts.items() if words.BIRTH.search(text)]
    headings = [line for line in births if not re.search(r"\d", texts[line])]
    nesting = dict(_nesting(texts))
    for fact in facts:
        if not fact.text or len(fact.key) > _LONGEST_KEY:
            continue
        if not words.START_KEY.fullmatch(fact.key) and not words.ZONE_KEY.fullmatch(fact.key):
            continue
        is_bare = not (words.BEGINNING.search(fact.key) or words.RECORDING.search(fact.key))
        is_of_birth = fact.line in births or any(0 < fact.line - line <= _SECTION_LINES for line in headings)
        doubt = "it may be a date of birth" * (is_bare and is_of_birth and fact.parents is None)
        if words.CREATION.search(fact.key):
            doubt = "it may be when the file was written"
        parents = (*nesting[fact.line], *(fact.parents or ()))
        if others := [key for key in parents if key and not words.START_PARENT.fullmatch(key)]:
            doubt = f"it belongs to '{others[-1][:40]}'"
        yield StatedStart(fact.key, fact.text, doubt)


def _facts_in_columns(texts: dict[int, str]) -> Iterator[_Fact]:
    """Yield the keys of a row that names a start, each with the value that stands below it."""
    for line, text in texts.items():
        keys, values = (_Fact(line, "", row[:_LONGEST_LINE]).values for row in (text, texts.get(line + 1, "")))
        if words.BEGINNING.search(text) and not re.search(r"\d", text) and 1 < len(values) <= len(keys):
            pairs = zip(keys, values, strict=False)
            yield from (_Fact(line, key, value) for key, value in pairs if re.search(r"\d", value))


def _nesting(texts: dict[int, str]) -> Iterator[tuple[int, tuple[str, ...]]]:
    """Yield each line with the keys that it is under, in JSON that is written with one key on each line."""
    parents: tuple[str, ...] = ()
    for line, text in texts.items():
        parents = parents[: -1 if text.startswith(("}", "]")) else None]
        yield line, parents
        if text.endswith(("{", "[")):
            parents = (*parents, text.strip(_AROUND + "{}[]"))


def interval_rate(text: str) -> float | None:
    """Return the rate for a sampling interval such as `0.004 sec`."""
    rate = _rate(_Fact(0, "interval", text), "", unknown_keys=False)
    return rate.hertz if rate else None


def _lists(found: list[tuple[_Fact, list[str]]]) -> list[tuple[list[str], set[int]]]:
    """Where a key comes in a block for each channel, its values make one list."""
    by_key: dict[str, list[tuple[_Fact, list[str]]]] = {}
    for fact, values in found:
        by_key.setdefault(re.sub(r"\d+", "", fact.key.lower()), []).append((fact, values))
    return [
        ([value for _, values in entries for value in values], {fact.line for fact, _ in entries})
        for entries in by_key.values()
    ]


def _facts_in(line: int, text: str) -> Iterator[_Fact]:
    for pair in _NEXT_PAIR.split(text[:_LONGEST_LINE])[:64]:
        if len(pair.partition("\t")[0]) < 200 and (match := _KEY.match(pair) or _KEY_BEFORE_A_NUMBER.match(pair)):
            yield _Fact(line, match[1].strip(_AROUND), match[2].strip(_AROUND))
            if not match[1].strip(_AROUND)[:1].isalpha():  # as in `2,5 ms/sample`
                yield _Fact(line, "", pair)


def _json_facts(texts: dict[int, str]) -> Iterator[_Fact]:
    for number, text in texts.items():
        if text.startswith("{"):
            following = "".join(f"{line_text}," for line, line_text in texts.items() if line >= number)[:_LONGEST_LINE]
            # A line's last comma has gone with the separators of a spreadsheet.
            whole = re.sub(r"([{\[]),|,(\s*[}\]])", lambda match: match[1] or match[2], following)
            with contextlib.suppress(ValueError, RecursionError):
                yield from _leaves(number, "", json.JSONDecoder().raw_decode(whole)[0])
                yield from (
                    fact for line, line_text in texts.items() if line != number for fact in _facts_in(line, line_text)
                )
                return


def _leaves(line: int, key: str, tree: object, path: tuple[str, ...] = ()) -> Iterator[_Fact]:
    if isinstance(tree, dict):
        for child_key, child in tree.items():
            is_a_channel = words.NAME_KEY.fullmatch(key) and child_key.lower() == "name"
            yield from _leaves(line, key if is_a_channel else child_key, child, (*path, child_key))
    elif isinstance(tree, list) and any(isinstance(child, dict | list) for child in tree):
        for child in tree:
            yield from _leaves(line, key, child, path)
    else:
        yield _Fact(line, key, "\t".join(map(str, tree)) if isinstance(tree, list) else str(tree), path[:-1])


def _rate(fact: _Fact, decimal: str, unknown_keys: bool) -> Rate | None:
    fact = fact._replace(text=re.sub(r"^(\d{1,2})[ '\xa0\u202f](?=\d{3}(?!\d))", r"\1", fact.text))  # as in 1 000 Hz
    key, units = words.name_and_units(fact.key)
    if len(set(cells := re.split(r"\s*[;\t]\s*", fact.text))) > 1 and not _FREQUENCY.fullmatch(fact.text):
        return None
    if match := _INTERVAL.fullmatch(cells[0]):
        unit = words.time_unit(match[2] or units or "s" * (_value(match[1], ".") < 0.05))
        if unit and (match[3] or words.INTERVAL_KEY.fullmatch(key)) and 1e-9 < _value(match[1], "") * unit < 1e9:
            return Rate(rate_of_interval(match[1].replace(",", "."), unit), fact.line)
    if not (match := _FREQUENCY.fullmatch(cells[0]) or _FREQUENCY.fullmatch(fact.text)):
        return None
    in_key = re.search(rf"(?<![a-z]){words.HERTZ}\W*$", fact.key, re.I)
    unit_text = (match[2] or (in_key[0] if in_key else "")).lower()
    is_kilo = unit_text.startswith("k")
    if not is_kilo and re.fullmatch(r"\d{1,2}[.,]\d{3}", match[1]) and not decimal:
        return None  # one thousand or one: better unknown than wrong
    hertz = _value(match[1], "" if is_kilo else decimal) * (1000 if is_kilo else 1)
    key = fact.key[: in_key.start()].strip(" _([") if in_key else key
    if not 0 < hertz < 1e9 or (words.NO_RATE_KEY.search(key) and not words.RATE_KEY.fullmatch(key)):
        return None
    if words.RATE_KEY.fullmatch(key):
        is_rate = unit_text or words.RATE_WORD.search(key) or re.fullmatch(r"f_?s|sps|odr", key, re.I)
        return Rate(hertz, fact.line) if is_rate and (unit_text or not words.COUNT_KEY.fullmatch(key)) else None
    return (
        Rate(hertz, fact.line, is_sure=False) if unknown_keys and unit_text and hertz >= _LEAST_UNNAMED_RATE else None
    )


def _value(text: str, decimal: str) -> float:
    """A mark that is not the table's decimal one separates thousands, if it stands where that would."""
    if decimal and decimal not in text and re.fullmatch(r"[1-9]\d?[.,]\d{3}", text):
        return float(re.sub("[.,]", "", text))
    return float(text.replace(",", "."))


def _is_about_units(fact: _Fact) -> bool:
    return bool(words.UNITS_KEY.fullmatch(fact.key)) or (
        words.is_voltage(fact.text) and len(fact.text) > 1 and not words.is_unit(fact.key) and not _is_a_title(fact.key)
    )


def _is_a_title(key: str) -> bool:
    return bool(words.LIKE_A_TIME.search(key) or words.INDEX_NAME.fullmatch(key) or words.NAME_KEY.fullmatch(key))


def _units(fact: _Fact) -> list[str]:
    values = [value.strip("()[]") for value in fact.values]
    return values if all(re.fullmatch(r"[^\s\d*]\S{0,19}", value) for value in values) else []


def _units_of_ranges(fact: _Fact) -> list[str]:
    """Return the units in a line such as `Range=  2.000 mV  5 V`."""
    matches = [re.fullmatch(r"±?[\d.,]+ ?(\w+)", value) for value in fact.text.split("\t")]
    units = [match[1] for match in matches if match]
    return units if fact.key.lower() == "range" and len(units) == len(matches) else []


def _is_about_names(fact: _Fact) -> bool:
    is_repeated = len(fact.key) > 1 and re.fullmatch(rf"{re.escape(fact.key)} ?[IV]+\d?", fact.text)  # `Lead,Lead I`
    is_count = fact.text.isdecimal()
    return bool(fact.text) and not is_count and bool(words.NAME_KEY.fullmatch(fact.key) or is_repeated)


def _name_and_unit_runs(texts: dict[int, str]) -> Iterator[list[int]]:
    """Lines that give each channel's name and then its unit, with no keys. One may say how many channels follow."""
    numbers = list(texts)
    for at, number in enumerate(numbers):
        if match := re.fullmatch(r"(\d{1,4}) [^\W\d]+", texts[number]):
            run = numbers[at + 1 : at + 1 + 2 * int(match[1])]
            if len(run) == 2 * int(match[1]) and any(words.is_unit(texts[line]) for line in run[1::2]):
                yield run
    pairs = [at for at in range(1, len(numbers)) if texts[numbers[at]] and words.is_unit(texts[numbers[at]])]
    if pairs and pairs == list(range(pairs[0], pairs[-1] + 1, 2)):
        yield numbers[pairs[0] - 1 : pairs[-1] + 1]
