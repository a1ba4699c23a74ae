"""Members into a ZIP file, with the same bytes whenever and wherever it is made."""

import contextlib
import hashlib
import os
import posixpath
import re
import stat
import struct
import time
import zipfile
import zlib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import IO, Any, cast

from ecgzip.dataset.pack import manifest
from ecgzip.dataset.pack.manifest import Manifest, PackedRecord
from ecgzip.dataset.pack.members import DEFLATED, STORED, Member, packed_bytes, salvage_field
from ecgzip.dataset.pack.parts import Part
from ecgzip.dataset.pack.reader import Pack, Stored
from ecgzip.dataset.tree import ROOT, beside
from ecgzip.errors import DamagedError, OutputError
from ecgzip.formats.discovery import SUFFIX
from ecgzip.formats.table import FORMATS
from ecgzip.system.identity import Entry
from ecgzip.system.ranges import Borrowed

_UNFIT = re.compile(r"[\x00-\x1f\x7f\\\udc80-\udcff]|(?<=^[A-Za-z]):")  # for some unzip, or for UTF-8
_TYPES = {"file": stat.S_IFREG, "folder": stat.S_IFDIR, "link": stat.S_IFLNK}
_FIRST_TIME, _LAST_TIME = 315_532_800, 4_354_819_198  # 1980 to 2107, as ZIP's own field has them
_UNIX, _MS_DOS_FOLDER = 3, 0x10
_UNIX_TIME = struct.Struct("<HHBi")  # Info-ZIP's extra field: its id and length, which times follow, and that of change
_UNIX_TIME_ID = 0x5455
_HEADER_SUFFIXES = {suffix for row in FORMATS.values() if row.file_set for suffix in row.suffixes}
_BUFFER = 1 << 20


def write_pack(
    stream: IO[bytes],
    target: Path,
    entries: list[Entry],
    parts: Mapping[str, Part],
    workspace: Path,
    bytes_of: Callable[[str], Stored | Iterable[bytes]],
    options: dict[str, Any],
) -> Manifest:
    """Writes the entries in their order, with each record in the place of its header, and reads all of it again."""
    names, written = Names(), Manifest(options=options)
    recorded = {beside(path, name): sha256 for path, part in parts.items() for name, sha256 in part.originals.items()}
    headers = (entry.path for entry in entries if entry.path in parts)
    members = {path: names.new(parts[path].name or _record_name(path), SUFFIX) for path in headers}
    with contextlib.closing(Writer(stream, entries)) as writer:
        for entry in entries:
            if part := parts.get(path := entry.path):
                writer.add(entry._replace(member=members[path], size=part.size), part.buffers(workspace), STORED)
                files = tuple(beside(path, name) for name in part.originals)
                written.records.append(PackedRecord(members[path], part.size, part.sha256, part.exact, files))
            if path in recorded:
                entry = entry._replace(sha256=recorded[path], member="")
            elif entry.kind == "file":
                entry = entry._replace(member=names.new(path))
                entry = entry._replace(sha256=writer.add_file(entry, bytes_of(path)))
            elif path != ROOT:
                writer.add_bare(entry := entry._replace(member=names.new(path, "/" * (entry.kind == "folder"))))
            written.entries[path] = entry
        writer.add_manifest(written)
    _read_again(stream, target)
    return written


def _record_name(path: str) -> str:
    stem, suffix = posixpath.splitext(path)
    return stem if suffix.lower() in _HEADER_SUFFIXES else path


def _read_again(stream: IO[bytes], target: Path) -> None:
    stream.flush()
    ranges = Borrowed(stream)
    ranges.label = str(target)
    try:
        pack = Pack(ranges)
        others = [entry for entry in pack.manifest.entries.values() if entry.member]
        for listed in cast(list[Entry | PackedRecord], [*pack.manifest.records, *others]):
            pack.stored(listed).check()
        for error in pack.damage:
            raise error
    except DamagedError as error:
        cause = f"it does not read back as it was written ({error.without_remedy})"
        raise OutputError(cause, "check the disk and the memory", subject=target, is_internal=True) from error


class Names:
    """Gives each member its path as its name, unless ZIP cannot spell that or an earlier member has it."""

    def __init__(self) -> None:
        self._taken = {manifest.NAME}

    def new(self, path: str, suffix: str = "") -> str:
        name = _UNFIT.sub(lambda match: f"%{ord(match[0]) & 255:02X}", path)
        while name + suffix in self._taken:
            name += "~"
        self._taken.add(name + suffix)
        return name + suffix


class Writer:
    def __init__(self, stream: IO[bytes], entries: Iterable[Entry]) -> None:
        self._stream, self._file = stream, zipfile.ZipFile(stream, "w")
        self._tag = zlib.crc32(ascii([(entry.path, entry.size) for entry in entries]).encode())

    def add(self, entry: Entry, buffers: Iterable[bytes], method: int = DEFLATED) -> zipfile.ZipInfo:
        """As the member that the entry names."""
        seconds = _FIRST_TIME if entry.mtime_ns is None else entry.mtime_ns // 10**9
        info = zipfile.ZipInfo(entry.member, time.gmtime(min(max(seconds, _FIRST_TIME), _LAST_TIME))[:6])
        mode = _TYPES[entry.kind] | entry.mode
        info.create_system, info.compress_type, info.file_size = _UNIX, method, entry.size
        info.external_attr = mode << 16 | _MS_DOS_FOLDER * (entry.kind == "folder")
        info.extra = salvage_field(self._tag, mode, entry.member)
        if entry.mtime_ns is not None and 0 <= seconds < 1 << 31:
            info.extra += _UNIX_TIME.pack(_UNIX_TIME_ID, _UNIX_TIME.size - 4, 1, seconds)
        with self._file.open(info, "w") as stream:
            for data in buffers:
                stream.write(data)
        return info

    def add_file(self, entry: Entry, content: Stored | Iterable[bytes]) -> str:
        """Returns the SHA-256 of its content. A member of another pack is checked, and not compressed again."""
        if isinstance(content, Stored):
            if content.member and content.member.method == DEFLATED and entry.size < zipfile.ZIP64_LIMIT // 2:
                self._copy(entry, content, content.member)
                return content.sha256
            content = content.buffers()
        digest = hashlib.sha256()
        self.add(entry, (digest.update(data) or data for data in content))  # type: ignore[func-returns-value]
        return digest.hexdigest()

    def _copy(self, entry: Entry, stored: Stored, member: Member) -> None:
        """zipfile cannot take bytes that are deflated already. So they are stored, and the header is corrected."""
        stored.check()
        packed = packed_bytes(stored.ranges, member)
        info = self.add(entry, (packed.read_at(at, _BUFFER) for at in range(0, packed.size, _BUFFER)), STORED)
        info.compress_type, info.CRC, info.file_size = DEFLATED, member.crc, member.size
        end = self._stream.tell()
        for offset, field in (
            (8, struct.pack("<H", DEFLATED)),
            (14, struct.pack("<III", member.crc, packed.size, member.size)),
        ):
            self._stream.seek(info.header_offset + offset)
            self._stream.write(field)
        self._stream.seek(end)

    def add_bare(self, entry: Entry) -> None:
        """A folder or a link."""
        self.add(entry, [os.fsencode(entry.target)], STORED)

    def add_manifest(self, given: Manifest) -> None:
        """Stored, if it would shrink more than a reader allows."""
        if len(data := manifest.pack_manifest(given)) > manifest.limit_for(len(data)):
            raise OutputError("the folder holds more files than one pack can list", "pack its folders one by one")
        shrinks_too_much = len(data) > manifest.limit_for(len(zlib.compress(data, wbits=-15)))
        entry = Entry(manifest.NAME, "file", size=len(data), member=manifest.NAME)
        self.add(entry, [data], STORED if shrinks_too_much else DEFLATED)

    def close(self) -> None:
        self._file.close()
