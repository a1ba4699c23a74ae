"""Every file format: how it is recognised, read, restored and written, which files belong to it, and what it holds.

A row names its functions as `module:function` in this package, so that a format is imported only when it is used.
"""

import functools
from dataclasses import dataclass
from enum import Enum, auto
from importlib import import_module
from pathlib import Path
from typing import Any

from ecgzip.errors import UsageError


@functools.cache
def _module(name: str) -> Any:
    return import_module(f"ecgzip.formats.{name}")


@dataclass(frozen=True)
class Lazy:
    """A function that is imported when it is first called."""

    place: str

    def load(self) -> Any:
        module, _, name = self.place.partition(":")
        return getattr(_module(module), name)

    def __call__(self, *arguments: Any) -> Any:
        return self.load()(*arguments)


class Contents(Enum):
    OTHER = auto()  # not plainly a record
    MIXED = auto()  # signals beside labels or text, which no target is meant for
    SIGNALS = auto()


@dataclass(frozen=True, kw_only=True)
class Holds:
    """What a format can hold, beyond samples at one rate."""

    invalid_samples: bool = False
    mixed_rates: bool = False
    gaps: bool = False  # else they are filled with invalid samples
    shifts: bool = False  # samples after a gap at any time, and not only on the grid of those before
    changing_scales: bool = False  # from one segment to the next
    annotations: bool = False
    start: bool = False
    comments: bool = False
    marks: bool = False  # that it is lossy or salvaged
    signal_texts: bool = False  # transducer and prefiltering


@dataclass(frozen=True, kw_only=True)
class FileSet:
    """Which files belong to a record that is several: a header, and the files that it leads to."""

    find_header: Lazy  # (path) -> the header of the record that the path names, or None
    survey: Lazy  # (folder, its files' names, whether annotations count) -> a discovery.Claim for each header in it
    owners: Lazy  # (header) -> the names of its parts, after which annotation files may be named too
    output_names: Lazy  # (record) -> the names of the header and of the other files that it would be written as


@dataclass(frozen=True, kw_only=True)
class Layout:
    """For a format whose header also says what lies among the samples, such as times and events."""

    with_channels: Lazy  # (header, channel numbers, label) -> the header for some channels
    may_have_gaps: Lazy  # (record)
    runs: Lazy  # (a source that may) -> when its stored frames were recorded
    unfold: Lazy  # (source, whether events are wanted) -> the source on its time axis, with no need of the header


@dataclass(frozen=True, kw_only=True)
class Format:
    name: str  # for --format, and the `kind` of a record
    title: str  # in messages

    # How it is recognised. Under a folder, a suffix that other files have too counts only with --format.
    suffixes: tuple[str, ...]
    vague_suffixes: tuple[str, ...] = ()
    recognises: Lazy | None = None  # (a file's first bytes) -> whether it is one, whatever its name
    file_set: FileSet | None = None  # None if a record is one file, which may then be a stream
    has_attachments: bool = False  # annotation files named after that file, such as night.edf.qrs, belong to it
    # Where such a file may hold other things than samples:
    is_no_record: Lazy | None = None  # (path) -> whether it plainly holds none, and so is passed over under a folder
    contents: Lazy | None = None  # (path) -> Contents, which a pack must know

    # How it is read.
    read: Lazy  # (file, label, reading.Hints) -> Source
    is_input: bool = True  # else `read` only says what to do instead, and no record is of this kind
    states_scale: bool = True  # else --fs and --gain apply
    states_channels: bool = True  # else --n-channels is needed

    # How it is restored and written. `out` is a Staging for a file set, else a stream.
    restore: Lazy  # (exact source of this kind, out): the original bytes
    write: Lazy | None  # (a source that was fitted to `holds`, out); None if only the original is ever written
    # (exact source of this kind, frames.ReadFrames, a file's name) -> a function that gives any of its bytes, or None
    byte_ranges: Lazy | None = None
    suffix_for: Lazy | None = None  # (record, the name asked for or None) -> suffix, if that depends on the record
    is_text: bool = False
    holds: Holds

    # What its stored bytes mean.
    describe: Lazy | None = None  # (record) -> the same with the facts that its header or its comments spell out
    caveats: Lazy | None = None  # (record) -> notes on where readers differ on its meaning
    layout: Layout | None = None
    patient_fields: Lazy | None = None  # (an exact file's skeleton, label) -> whom it names

    @property
    def is_embedded(self) -> bool:
        """Whether its samples lie inside a document, which a skeleton restores."""
        return self.write is None


def _embedded(name: str, title: str, is_no_record: str = "") -> Format:
    """Such a file carries the identifiers of a patient and a study, so no other samples are ever written into one."""
    return Format(
        name=name,
        title=title,
        suffixes=(),
        recognises=Lazy(f"sniffing:is_{name}"),
        is_no_record=Lazy(f"sniffing:{is_no_record}") if is_no_record else None,
        read=Lazy(f"{name}.reader:open_{name}"),
        restore=Lazy("embedded.rebuild:restore_document"),
        write=None,
        holds=Holds(invalid_samples=True, start=True),
        patient_fields=Lazy(f"{name}.reader:patient_fields"),
    )


_ROWS = [
    Format(
        name="wfdb",
        title="WFDB",
        suffixes=(".hea",),
        file_set=FileSet(
            find_header=Lazy("wfdb.discovery:find_header"),
            survey=Lazy("wfdb.discovery:survey"),
            owners=Lazy("wfdb.discovery:segment_names"),
            output_names=Lazy("wfdb.naming:output_names"),
        ),
        read=Lazy("wfdb.reader:open_wfdb"),
        restore=Lazy("wfdb.writer:restore_wfdb"),
        write=Lazy("wfdb.writer:write_wfdb"),
        byte_ranges=Lazy("wfdb.byte_ranges:byte_ranges"),
        holds=Holds(
            invalid_samples=True,
            mixed_rates=True,
            gaps=True,
            changing_scales=True,
            annotations=True,
            start=True,
            comments=True,
            marks=True,
        ),
        describe=Lazy("wfdb.header:described"),
        caveats=Lazy("wfdb.header:skew_notes"),
    ),
    Format(
        name="edf",
        title="EDF",
        suffixes=(".edf", ".bdf"),
        has_attachments=True,
        read=Lazy("edf.reader:open_edf"),
        restore=Lazy("edf.writer:restore_edf"),
        write=Lazy("edf.writer:write_edf"),
        byte_ranges=Lazy("edf.byte_ranges:byte_ranges"),
        suffix_for=Lazy("edf.writer:suffix_for"),
        holds=Holds(
            mixed_rates=True,
            gaps=True,
            shifts=True,
            annotations=True,
            start=True,
            comments=True,
            marks=True,
            signal_texts=True,
        ),
        describe=Lazy("edf.meaning:described"),
        layout=Layout(
            with_channels=Lazy("edf.header:with_channels"),
            may_have_gaps=Lazy("edf.meaning:may_have_gaps"),
            runs=Lazy("edf.meaning:stored_runs"),
            unfold=Lazy("edf.meaning:unfolded"),
        ),
    ),
    Format(
        name="csv",
        title="CSV",
        suffixes=(".csv", ".tsv", ".txt"),
        vague_suffixes=(".tsv", ".txt"),
        is_no_record=Lazy("csv.catalogues:is_catalogue"),
        contents=Lazy("csv.catalogues:contents"),
        read=Lazy("csv.reader:open_csv"),
        states_scale=False,
        restore=Lazy("csv.exact.printer:restore_text"),
        write=Lazy("csv.writer:write_csv"),
        is_text=True,
        holds=Holds(invalid_samples=True, gaps=True, shifts=True, changing_scales=True, marks=True),
    ),
    Format(
        name="raw",
        title="raw",
        suffixes=(".raw",),
        vague_suffixes=(".raw",),
        read=Lazy("raw:open_raw"),
        states_scale=False,
        states_channels=False,
        restore=Lazy("raw:write_raw"),
        write=Lazy("raw:write_raw"),
        holds=Holds(invalid_samples=True),
    ),
    _embedded("dicom", "DICOM", "is_dicom_without_ecg"),
    _embedded("muse", "MUSE XML", "is_xml_without_samples"),
    _embedded("aecg", "aECG", "is_xml_without_samples"),
    _embedded("sierra", "Sierra XML", "is_xml_without_samples"),
    _embedded("cardiosoft", "CardioSoft XML", "is_xml_without_samples"),
    _embedded("ishne", "ISHNE"),
    Format(
        name="npy",
        title="an array",
        suffixes=(".npy",),
        vague_suffixes=(".npy",),
        read=Lazy("npy:refuse_npy"),
        is_input=False,
        states_channels=False,
        restore=Lazy("npy:write_npy"),
        write=Lazy("npy:write_npy"),
        holds=Holds(invalid_samples=True),
    ),
]
FORMATS = {row.name: row for row in _ROWS}

# It holds the most, so it is the kind of a record that was never a file, or that its own format can no longer hold.
FALLBACK = FORMATS["wfdb"]


def format_named(name: str | None) -> Format | None:
    """The row that --format asks for, if it was given."""
    if name is not None and name not in FORMATS:
        raise UsageError(f"'{name}' is not a format", f"choose from {', '.join(FORMATS)}")
    return None if name is None else FORMATS[name]


def format_by_suffix(path: str | Path) -> Format | None:
    suffix = Path(path).suffix.lower()
    return next((row for row in FORMATS.values() if suffix in row.suffixes), None)


def stream_formats() -> str:
    """For messages: the formats that a stream can carry, the plainest first."""
    *names, last = (row.name for row in reversed(FORMATS.values()) if row.is_input and row.write and not row.file_set)
    return f"{', '.join(names)} or {last}"
