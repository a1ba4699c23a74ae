"""Names and units that stand in every row, as in `ECG:423` or `-0.145 mV`."""

import re

from ecgzip.formats.csv import words
from ecgzip.formats.csv.cells import Cells
from ecgzip.formats.csv.layout import Layout
from ecgzip.formats.csv.text import affix_pattern

_NAME = re.compile(rb"(?<![^,;\s\"|])[A-Za-z_]\w* ?[:=](?= ?[-+]?\d)")
_UNIT = re.compile(rb"(?<=\d) ?(?:[A-Za-z]|\xc2\xb5|\xce\xbc){1,7}(?![^,;\s\"|])")
_JUDGED_LINES = 16


def find_affixes(data: bytes) -> list[bytes]:
    """Return the names and units that most of the last lines have beside their numbers."""
    lines = [line for line in data.splitlines()[-2 * _JUDGED_LINES :] if re.search(rb"\d", line)][-_JUDGED_LINES:]
    if len(lines) < _JUDGED_LINES:
        return []
    middle = lines[len(lines) // 2][:4096]
    found = _NAME.findall(middle) + [unit for unit in _UNIT.findall(middle) if _is_a_unit(unit.decode().strip())]
    return [affix for affix in dict.fromkeys(found) if 4 * sum(affix in line for line in lines) > 3 * len(lines)]


def _is_a_unit(word: str) -> bool:
    return words.is_voltage(word) or words.time_unit(word) is not None or word == "bpm"


def without_affixes(data: bytes, affixes: list[bytes]) -> bytes:
    """Replace the affixes with spaces, from the first three consecutive lines that have them all.

    The preamble stays.
    """
    lines, at = data.splitlines(keepends=True), 0
    have_all = [all(affix in line for affix in affixes) or not line.strip() for line in lines]
    for number, line in enumerate(lines):
        if all(have_all[number : number + 3]) and not re.search(rb"[A-Za-z]{4}", affix_pattern(affixes).sub(b"", line)):
            break
        at += len(line)
    else:
        at = 0
    return data[:at] + affix_pattern(affixes).sub(lambda found: b" " * len(found[0]), data[at:])


def title_by_affixes(layout: Layout, given: bytes, cells: Cells, line: int) -> None:
    """`given` is what `cells` has split, with its affixes."""
    for found in affix_pattern(layout.affixes).finditer(given, cells.starts[line], cells.starts[line + 1]):
        word, is_name = found[0].decode().strip(" :="), found[0].endswith((b":", b"="))
        # Where spaces separate cells, a unit that has become spaces lies in the cell after its number.
        number = int(cells.edges[line].searchsorted(found.end() + 1 if is_name else found.start())) - 1
        if 0 <= number < len(layout.columns):
            column = layout.columns[number]
            column.name, column.units = column.name or word * is_name, column.units or word * (not is_name)
