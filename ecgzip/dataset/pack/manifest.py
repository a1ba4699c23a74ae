"""The manifest: what the folder held, and which member gives each thing back."""

import contextlib
import json
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ecgzip.dataset.tree import ROOT, is_below_the_top, parent_of
from ecgzip.errors import DamagedError, UnsupportedError
from ecgzip.formats.discovery import SUFFIX
from ecgzip.record.proof import Proof
from ecgzip.system.identity import Entry
from ecgzip.system.threads import cached_property

NAME = "ecgzip-manifest.json"
VERSION = 1
OPENING = b'{"version":%d,' % VERSION

_BEFORE_ENTRIES = b'\n],"entries":['
_SHA256 = re.compile("[0-9a-f]{64}")
_KEYS = {"file": ("size", "sha256"), "folder": (), "link": ("target",)}


class PackedRecord(NamedTuple):
    member: str
    size: int
    sha256: str  # of the member
    exact: bool  # it gives its files back byte for byte; else it only stands for them
    files: tuple[str, ...]  # its header, or its only file, first

    @property
    def name(self) -> str:
        return self.member.removesuffix(SUFFIX)

    @property
    def folder(self) -> str:
        return parent_of(self.files[0] if self.files else self.member)

    @property
    def original(self) -> str:
        """The path that names the record among the originals."""
        return self.files[0] if self.files else self.name

    def path_of(self, name: str) -> str:
        """The path from the top of a file in the record's folder."""
        return name if self.folder == ROOT else f"{self.folder}/{name}"


@dataclass
class Manifest:
    entries: dict[str, Entry] = field(default_factory=dict)  # by their paths
    records: list[PackedRecord] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)  # those that were given
    is_guessed: bool = False  # from the members, since there is no true one

    @property
    def members(self) -> list[str]:
        """Each that it names, and itself."""
        others = [entry.member for entry in self.entries.values() if entry.member]
        return [NAME, *others, *(record.member for record in self.records)]

    @cached_property
    def owners(self) -> dict[str, PackedRecord]:
        """For each file of a record, a record that has it: an exact one, if there is any."""
        return {
            path: record for record in sorted(self.records, key=lambda record: record.exact) for path in record.files
        }

    def proof_of(self, record: PackedRecord, label: str, kept: Collection[str] | None = None) -> Proof:
        """What the record must decode to. `kept` are the paths of the files to put in place, if not all are."""
        prefix = record.path_of("")
        originals = {path.removeprefix(prefix): self.entries[path] for path in record.files}
        names = None if kept is None else {path.removeprefix(prefix) for path in kept}
        return Proof(label, originals, record.exact, names)

    @property
    def counts(self) -> dict[str, int]:
        kinds: list[str] = [entry.kind for entry in self.entries.values() if entry.path != ROOT]
        return {
            "records": len(self.records),
            **{f"{kind}s": kinds.count(kind) for kind in _KEYS},
            "original_size": sum(entry.size for entry in self.entries.values()),
        }


def limit_for(packed_size: int) -> int:
    """The most bytes to which a manifest of that size may inflate."""
    return min(1 << 30, (1 << 20) + 64 * packed_size)


def pack_manifest(manifest: Manifest) -> bytes:
    """With a line for each record and entry, so that grep finds its way."""

    def text(value: object) -> str:
        return json.dumps(value, separators=(",", ":"))

    def plain(entry: Entry) -> dict[str, Any]:
        keys = ["path", "kind", *_KEYS[entry.kind], "mtime_ns", "mode", *["member"] * bool(entry.member)]
        return {key: getattr(entry, key) for key in keys}

    records = ",\n".join(text(record._asdict()) for record in manifest.records)
    entries = ",\n".join(text(plain(entry)) for entry in manifest.entries.values())
    return (
        OPENING + f'"options":{text(manifest.options)},"records":[\n{records}\n],"entries":[\n{entries}\n]}}\n'.encode()
    )


def unpack_manifest(data: bytes) -> Manifest:
    try:
        tree = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise DamagedError("it is not JSON") from error
    if (version := _value(tree, "version", int)) > VERSION:
        raise UnsupportedError(f"its manifest is of version {version}")
    entries = list(map(_entry, _value(tree, "entries", list)))
    records = list(map(_record, _value(tree, "records", list)))
    manifest = Manifest({entry.path: entry for entry in entries}, records, _value(tree, "options", dict))
    members = manifest.members
    if version < VERSION or len(manifest.entries) < len(entries) or len(set(members)) < len(members):
        raise DamagedError("it has no known version, or lists a path or a member twice")
    recorded = {path for record in records for path in record.files}
    if recorded != {entry.path for entry in entries if entry.kind == "file" and not entry.member}:
        raise DamagedError("its records' files are not those that have no member")
    for entry in entries:
        if (parent := manifest.entries.get(parent_of(entry.path))) is None or parent.kind != "folder":
            raise DamagedError(f"'{entry.path[:80]}' is in no folder")
    return manifest


def records_in(data: bytes) -> list[PackedRecord]:
    """Only the records, which takes a fraction of the time. An encoder writes them before the entries."""
    end = data.find(_BEFORE_ENTRIES)
    if data.startswith(OPENING) and end >= 0 and data.find(b'"records"', end) < 0:
        with contextlib.suppress(ValueError, RecursionError, KeyError, TypeError):
            rows = json.loads(data[:end] + b"]}")["records"]
            records = [
                PackedRecord(row["member"], row["size"], row["sha256"], row["exact"], tuple(row["files"]))
                for row in rows
            ]
            members = {record.member for record in records}
            if len(members) == len(records) and all(str.endswith(member, SUFFIX) for member in members):
                return records
    return unpack_manifest(data).records


def _value(tree: Any, key: str, kind: Any, default: Any = None) -> Any:
    value: Any = tree.get(key, default) if isinstance(tree, dict) else None
    is_sound = type(value) is kind and (kind is not int or (-(1 << 63) if key == "mtime_ns" else 0) <= value < 1 << 63)
    if not is_sound or (key == "sha256" and not _SHA256.fullmatch(str(value))):
        raise DamagedError(f"'{key}' is missing, or of the wrong type or size")
    return value


def _entry(tree: Any) -> Entry:
    path, kind = _value(tree, "path", str), _value(tree, "kind", str)
    if kind not in _KEYS:
        raise UnsupportedError(f"it holds a file of an unknown kind, '{kind[:20]}'")
    if path != ROOT and not is_below_the_top(path):
        raise DamagedError(f"the path '{path[:80]}' is not inside the folder")
    fields = {key: _value(tree, key, int if key == "size" else str) for key in _KEYS[kind]}
    time = None if tree.get("mtime_ns") is None else _value(tree, "mtime_ns", int)
    return Entry(path, kind, _value(tree, "mode", int), time, member=_value(tree, "member", str, ""), **fields)


def _record(tree: Any) -> PackedRecord:
    kinds = {"member": str, "size": int, "sha256": str, "exact": bool}
    files = _value(tree, "files", list)
    record = PackedRecord(**{key: _value(tree, key, kind) for key, kind in kinds.items()}, files=tuple(files))
    if not files or not all(isinstance(path, str) for path in files) or not record.member.endswith(SUFFIX):
        raise DamagedError(f"the record '{record.member[:80]}' has a wrong name, or no list of files")
    return record
