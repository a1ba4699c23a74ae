"""Members into a ZIP file, with the same bytes whenever and wherever it is made."""

import hashlib
import os
import re
import stat
import struct
import time
import zipfile
import zlib
from collections.abc import Iterable
from typing import IO

from ecgzip.dataset.pack import manifest
from ecgzip.dataset.pack.manifest import Manifest
from ecgzip.dataset.pack.members import DEFLATED, STORED, own_field
from ecgzip.dataset.tree import Entry
from ecgzip.errors import OutputError

_UNFIT = re.compile(r"[\x00-\x1f\x7f\\\udc80-\udcff]|(?<=^[A-Za-z]):")  # for some unzip, or for UTF-8
_TYPES = {"file": stat.S_IFREG, "folder": stat.S_IFDIR, "link": stat.S_IFLNK}
_FIRST_TIME, _LAST_TIME = 315_532_800, 4_354_819_198  # 1980 to 2107, as ZIP's own field has them
_UNIX, _MS_DOS_FOLDER = 3, 0x10
_UNIX_TIME = struct.Struct("<HHBi")  # Info-ZIP's extra field: its id and length, which times follow, and that of change
_UNIX_TIME_ID = 0x5455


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
        self._file = zipfile.ZipFile(stream, "w")
        self._tag = zlib.crc32(ascii([(entry.path, entry.size) for entry in entries]).encode())

    def add(self, entry: Entry, lots: Iterable[bytes], method: int = DEFLATED) -> str:
        """As the member that the entry names. Returns the SHA-256 of its content."""
        seconds = _FIRST_TIME if entry.mtime_ns is None else entry.mtime_ns // 10**9
        info = zipfile.ZipInfo(entry.member, time.gmtime(min(max(seconds, _FIRST_TIME), _LAST_TIME))[:6])
        mode = _TYPES[entry.kind] | entry.mode
        info.create_system, info.compress_type, info.file_size = _UNIX, method, entry.size
        info.external_attr = mode << 16 | _MS_DOS_FOLDER * (entry.kind == "folder")
        info.extra = own_field(self._tag, mode, entry.member)
        if entry.mtime_ns is not None and 0 <= seconds < 1 << 31:
            info.extra += _UNIX_TIME.pack(_UNIX_TIME_ID, _UNIX_TIME.size - 4, 1, seconds)
        digest = hashlib.sha256()
        with self._file.open(info, "w") as stream:
            for data in lots:
                digest.update(data)
                stream.write(data)
        return digest.hexdigest()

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
