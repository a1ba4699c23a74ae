"""PACK/NAME, which names one record of a pack wherever a file can stand."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

from ecgzip.dataset.pack import is_pack
from ecgzip.errors import NotListed
from ecgzip.formats.discovery import SUFFIX
from ecgzip.system.names import is_url
from ecgzip.system.ranges import Ranges, open_ranges

T = TypeVar("T")


def split_pack_path(place: object) -> tuple[str, str] | None:
    """The pack and the path below its top, if the place leads through a pack."""
    if not isinstance(place, str | os.PathLike):
        return None
    if is_url(place):
        address, mark, query = str(place).partition("?")
        pack, _, name = address.partition(".zip/")
        return (f"{pack}.zip{mark}{query}", name) if name else None
    if os.path.lexists(place):
        return None
    parent, names = os.fspath(place), list[str]()
    while not os.path.exists(parent) and (step := os.path.split(parent))[0] not in ("", parent):  # noqa: PTH110
        parent = step[0]
        names.insert(0, step[1])
    return (parent, Path(*names).as_posix()) if names and is_pack(parent) else None


def is_store(place: object) -> bool:
    """Whether it is a pack, or the URL of a pack or a folder, and so not one record."""
    return is_pack(place) and not split_pack_path(place)


def resolved(place: T) -> T | Ranges:
    """The bytes of the record that PACK/NAME names. Anything else is returned as it is."""
    if not (found := split_pack_path(place)):
        return place
    from ecgzip.dataset.pack.reader import Pack

    pack = Pack(open_ranges(found[0]))
    records = {record.name: record for record in pack.listed_records()}
    stored = pack.stored(records[record_named(found[1], records, pack.label)])
    ranges = stored.as_record()
    ranges.label = stored.label.removesuffix(SUFFIX)
    return ranges


def record_named(name: str, records: Mapping[str, object], label: str) -> str:
    """`100.hea` and `100.ecgz` find `100`, and `night` finds `night.edf`. A wrong name gets the nearest right ones."""
    if name in records:
        return name
    found = [other for other in records if other.rpartition(".")[0] == name]
    found = found or [
        other for other, record in records.items() if name in (other + SUFFIX, *getattr(record, "files", ()))
    ]
    if len(found) == 1:
        return found[0]
    import difflib

    same = [other for other in records if other.rpartition("/")[2] == name.rpartition("/")[2]]
    below = [other for other in records if other.startswith(f"{name}/")]
    nearest = (found or same or below)[:3] or difflib.get_close_matches(name, records, 3, 0.5)
    remedy = f"the nearest names are {', '.join(map(repr, nearest))}"
    if not nearest:
        remedy = f"its records have names such as {next(iter(records))!r}" if records else "it has none"
    raise NotListed(f"it has no record '{name}'", remedy, subject=label)
