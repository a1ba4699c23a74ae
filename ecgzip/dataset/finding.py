"""Finds the records that paths name or hold, and where each lies below the inputs' common folder."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ecgzip.dataset.jobs import Batch
from ecgzip.errors import EcgzipError, InputError, UsageError, WrongType
from ecgzip.formats.discovery import Listing, Listings, Located, locate, record_path, survey
from ecgzip.formats.table import Format, format_named
from ecgzip.record.arguments import is_path
from ecgzip.system.streams import reported

Paths = Sequence[str | os.PathLike[str]]
Inputs = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


@dataclass(frozen=True)
class Found:
    """A record to work on, and where it lies below the inputs' common folder."""

    path: Path
    format: Format
    siblings: Listing | None
    relative: Path

    @property
    def name(self) -> str:
        return record_path(self.relative, self.format).as_posix()


def paths_of(inputs: Inputs) -> Paths:
    """A string is one path and not its letters, and an iterator can be read only once."""
    paths = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    if not all(map(is_path, paths)):
        raise WrongType("inputs must be a path, or several", "encode and decode take other things, one at a time")
    return paths


def common_folder(inputs: Paths) -> str:
    """Mirroring from there keeps records of one name apart."""
    places = [os.path.abspath(path if Path(path).is_dir() else Path(path).parent) for path in inputs]  # noqa: PTH100
    try:
        return os.path.commonpath(places)
    except ValueError as error:
        raise UsageError("give at least one input, and all on one drive") from error


def find_records(inputs: Paths, kind: str | None, batch: Batch[Any], annotations: bool = True) -> list[Found]:
    """The records that the inputs name or hold. Inputs that name none go to `batch.failed`."""
    base, asked = common_folder(inputs), format_named(kind)
    found, listings = dict[Path, Found](), Listings()
    for given in map(Path, inputs):
        try:
            with reported(str(given)):
                if given.is_dir():
                    under = survey(given, asked, annotations)
                    records = under.records
                    batch.strays += under.strays
                else:
                    path, row, _ = locate(given, asked)
                    records = [Located(path, row, listings.around(path, row) if annotations else {})]
            if not records:
                raise InputError("no records are under it", "for text or raw files give --format", subject=given)
            for record in records:
                relative = Path(os.path.relpath(record.path, base))
                found.setdefault(relative, Found(*record, relative))
        except EcgzipError as error:
            batch.failed[given] = error
    return list(found.values())
