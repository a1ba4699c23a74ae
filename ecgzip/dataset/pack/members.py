"""A ZIP file's members: from its central directory, or from their own headers; and their bytes, within limits.

zipfile reads the directory. The members are read here, by offset, since it shares one position among its readers.
"""

import contextlib
import re
import stat
import struct
import zipfile
import zlib
from collections.abc import Iterator
from typing import NamedTuple

from ecgzip.errors import DamagedError, EcgzipError
from ecgzip.formats.discovery import SUFFIX
from ecgzip.system.ranges import InMemory, Ranges, Span

SIGNATURE = b"PK\3\4"
STORED, DEFLATED = zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED

_HEAD = struct.Struct("<4s2xHH4xIIIHH")  # signature, flags, method, CRC, packed size, size, name's and extra's length
_FIELD = struct.Struct("<HH")  # an extra field's id and length
_SALVAGE_ID, _SALVAGE = (
    0x5A45,
    struct.Struct("<IHI"),
)  # the pack's tag, the file's type and mode, a CRC of those and the name
_UTF8 = 1 << 11  # among a member's flags
_ZIP64_ID, _IN_ZIP64 = 1, 0xFFFFFFFF
_LONGEST_HEAD = _HEAD.size + 2 * 0xFFFF
_BUFFER = 1 << 20
SMALL = 1 << 17  # a member up to this is read at once


class Member(NamedTuple):
    name: str
    offset: int  # of its header
    end: int  # where the next begins, so that no two share their bytes
    method: int
    packed_size: int
    size: int
    crc: int
    mode: int  # with the file's type
    head_size: int = 0  # if its header is not to be trusted


def salvage_field(tag: int, mode: int, name: str) -> bytes:
    """What lets a member be found and restored with neither the directory nor the manifest."""
    check = zlib.crc32(name.encode(), zlib.crc32(struct.pack("<IH", tag, mode)))
    return _FIELD.pack(_SALVAGE_ID, _SALVAGE.size) + _SALVAGE.pack(tag, mode, check)


def directory(ranges: Ranges, trusted: bool = False) -> list[Member]:
    """With `trusted`, it also says how long each header is."""
    try:
        with zipfile.ZipFile(ranges.stream()) as file:
            infos, last_end = sorted(file.infolist(), key=lambda info: info.header_offset), file.start_dir
    except EcgzipError:
        raise
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OverflowError, struct.error, OSError) as error:
        if isinstance(error, OSError) and error.errno:
            raise
        if re.match(rb"(?i)\s*<(!doctype )?html", ranges.read_at(0, 64)):
            raise DamagedError("it is a web page, and no pack", "log in, or check where it came from") from error
        raise DamagedError("it is cut short, or its central directory is damaged") from error
    if not infos or infos[0].header_offset:  # as if it were cut behind a ZIP file that it holds
        raise DamagedError("its central directory does not lead to its first member")
    ends = [*(info.header_offset for info in infos[1:]), last_end]
    return [
        Member(
            _name_of(info),
            info.header_offset,
            end,
            info.compress_type,
            info.compress_size,
            info.file_size,
            info.CRC,
            info.external_attr >> 16,
            _HEAD.size + len(info.orig_filename.encode()) + len(info.extra) if trusted else 0,
        )
        for info, end in zip(infos, ends, strict=True)
    ]


def is_ours(ranges: Ranges, listed: list[Member]) -> bool:
    """Whether anything shows that it was once a pack: a record, or our field in its first header."""
    head = ranges.read_at(0, _HEAD.size + 4 * len(listed[0].name) + 64)
    return any(kind_of(member) == "record" for member in listed) or _FIELD.pack(_SALVAGE_ID, _SALVAGE.size) in head


def _name_of(info: zipfile.ZipInfo) -> str:
    """Some programs write a name as UTF-8 without the flag that says so."""
    if not info.flag_bits & _UTF8 and not info.orig_filename.isascii():
        with contextlib.suppress(UnicodeError):
            return info.orig_filename.encode("cp437").decode()
    return info.orig_filename


def scanned(ranges: Ranges) -> list[Member]:
    """Those whose headers are sound. Any with another tag than the first belong to a pack inside this one."""
    found: list[tuple[bytes, Member]] = []
    for start in range(0, ranges.size, _BUFFER):
        data, at = ranges.read_at(start, _BUFFER + _LONGEST_HEAD), -1
        while (at := data.find(SIGNATURE, at + 1, _BUFFER + len(SIGNATURE) - 1)) >= 0:
            with contextlib.suppress(struct.error, KeyError, ValueError):
                found.append(_from_head(data, at, start + at))
    members = [member for tag, member in found if tag == found[0][0]]
    ends = [*(member.offset for member in members[1:]), ranges.size]
    return [member._replace(end=end) for member, end in zip(members, ends, strict=False)]


def _from_head(data: bytes, at: int, offset: int) -> tuple[bytes, Member]:
    _, _, method, crc, packed_size, size, name_size, extra_size = _HEAD.unpack_from(data, at)
    name = data[at + _HEAD.size : (at := at + _HEAD.size + name_size)].decode()
    fields, end = dict[int, bytes](), at + extra_size
    while at < end and len(fields) < 8:
        kind, length = _FIELD.unpack_from(data, at)
        if kind in fields:
            raise ValueError
        fields[kind] = data[at + _FIELD.size : (at := at + _FIELD.size + length)]
    tag, mode, _ = _SALVAGE.unpack(fields[_SALVAGE_ID])
    if not salvage_field(tag, mode, name).endswith(fields[_SALVAGE_ID]):
        raise ValueError
    if size == _IN_ZIP64:
        size, packed_size = struct.unpack("<QQ", fields[_ZIP64_ID])
    return fields[_SALVAGE_ID][:4], Member(name, offset, 0, method, packed_size, size, crc, mode)


def packed_bytes(ranges: Ranges, member: Member, at_once: int = SMALL) -> Ranges:
    """As they lie in the file. They are too few if it is cut short, or if another member begins among them."""
    label, room = f"{ranges.label}/{member.name}", member.end - member.offset
    data = ranges.read_at(
        member.offset, max(0, room if room <= at_once else min(room, _HEAD.size + 4 * len(member.name)))
    )
    start = member.head_size or _head_size(data, member)
    size = max(0, min(member.packed_size, room - start))
    if room <= at_once:
        return InMemory(data[start : start + size], label, ranges.paths)
    return Span(ranges, member.offset + start, size, label)


def _head_size(data: bytes, member: Member) -> int:
    if len(data) >= _HEAD.size and data.startswith(SIGNATURE):
        *_, name_size, extra_size = _HEAD.unpack_from(data)
        name = data[_HEAD.size : _HEAD.size + name_size]
        if name.decode(errors="replace") == member.name or name.decode("cp437") == member.name:
            return _HEAD.size + name_size + extra_size
    raise DamagedError(f"its header at byte {member.offset} is damaged")


def content(ranges: Ranges, member: Member) -> Iterator[bytes]:
    """Never more than its stated size. The last buffer comes only if the whole passes its CRC."""
    if member.method not in (STORED, DEFLATED):
        raise DamagedError(f"it is compressed by method {member.method}, which no pack has")
    packed = packed_bytes(ranges, member)
    buffers = (packed.read_at(offset, _BUFFER) for offset in range(0, packed.size, _BUFFER))
    size, crc, last = 0, 0, b""
    for data in _inflated(buffers, member.size) if member.method == DEFLATED else buffers:
        if (size := size + len(data)) > member.size:
            raise DamagedError(f"it holds more than its stated {member.size:,} bytes")
        if data:
            yield last
            last, crc = data, zlib.crc32(data, crc)
    if (size, crc) != (member.size, member.crc):
        raise DamagedError("it is cut short" if size < member.size else "it fails its checksum")
    yield last


def _inflated(buffers: Iterator[bytes], size: int) -> Iterator[bytes]:
    inflater = zlib.decompressobj(-15)
    try:
        for data in buffers:
            while not inflater.eof and (more := inflater.decompress(data, min(size + 1, _BUFFER))):
                yield more
                data = inflater.unconsumed_tail
    except zlib.error as error:
        raise DamagedError("its DEFLATE data is invalid") from error


def kind_of(member: Member) -> str:
    """A record, a folder, a link or a file, as far as its headers tell."""
    if member.name.endswith("/") or stat.S_ISLNK(member.mode):
        return "folder" if member.name.endswith("/") else "link"
    return "record" if member.method == STORED and member.name.endswith(SUFFIX) else "file"
