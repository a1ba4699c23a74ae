"""The signature and the framing of chunks."""

import struct
import zlib
from collections.abc import Callable
from typing import IO, NamedTuple

from ecgzip.errors import DamagedError, UnsupportedError
from ecgzip.formats.sniffing import other_kind
from ecgzip.model.limits import MAX_CHUNK_BYTES
from ecgzip.system.streams import reported

VERSION = 1
MAGIC = b"\x89ECGZ"
SIGNATURE = MAGIC + bytes([VERSION, VERSION ^ 0xFF])  # the complement tells a newer version from a flipped bit

# A reader that does not know a lower-case kind skips it.
DESCRIPTION, BLOCK, PIECE, END = b"D", b"B", b"F", b"E"
SPARE_DESCRIPTION, INDEX, SUMMARY = b"d", b"i", b"s"
PARITY, SECTOR_CHECKS = b"p", b"q"
NAMES = {
    DESCRIPTION: "the description",
    BLOCK: "the block",
    PIECE: "the stored file",
    END: "the end chunk",
    SPARE_DESCRIPTION: "the spare description",
    INDEX: "the index",
    SUMMARY: "the error summary",
    PARITY: "the parity",
    SECTOR_CHECKS: "the sectors' checks",
}

ReadAt = Callable[[int, int], bytes]  # so many bytes from an offset; fewer only at the end

_HEAD = struct.Struct("<cIH")
HEAD_BYTES = 7
FRAMING_BYTES = HEAD_BYTES + 4
REMEDY = "restore it from a copy, or try decode --salvage"


def joined_files(offset: int) -> DamagedError:
    """A second file follows the first, as `cat` leaves them. Neither is harmed."""
    return DamagedError(
        f"it is two or more .ecgz files joined together, and the second begins at byte {offset}",
        f"split them with head -c {offset} and tail -c +{offset + 1}",
    )


class Chunk(NamedTuple):
    kind: bytes
    offset: int
    body: bytes

    @property
    def size(self) -> int:
        return len(self.body) + FRAMING_BYTES


def _seed(kind: bytes, key: int) -> int:
    """`key`, the CRC of the description, ties every other chunk to its own file."""
    return 0 if kind in (DESCRIPTION, SPARE_DESCRIPTION) else key


def head_of(kind: bytes, length: int, key: int) -> bytes:
    head = kind + struct.pack("<I", length)
    return head + struct.pack("<H", zlib.crc32(head, _seed(kind, key)) & 0xFFFF)


def frame(kind: bytes, body: bytes, key: int) -> bytes:
    head = head_of(kind, len(body), key)
    return b"".join([head, body, struct.pack("<I", zlib.crc32(body, zlib.crc32(head[:5], _seed(kind, key))))])


def body_length(head: bytes, key: int) -> int | None:
    """The length that a chunk's head declares, or None if the head fails its own check."""
    length, check = struct.unpack("<IH", head[1:])
    return length if zlib.crc32(head[:5], _seed(head[:1], key)) & 0xFFFF == check else None


def read_up_to(stream: IO[bytes], count: int) -> bytes:
    """Read at most the given number of bytes.

    Memory use depends on the bytes that exist, not on the count that a file declares.
    """
    parts = []
    while count and (part := stream.read(min(count, 1 << 22))):
        parts.append(part)
        count -= len(part)
    return b"".join(parts)


def reader_of(stream: IO[bytes], seeks: bool = True) -> ReadAt:
    """Without `seeks`, each read must begin where the last one ended."""

    def read_at(offset: int, count: int) -> bytes:
        if seeks:
            stream.seek(offset)
        return read_up_to(stream, count)

    return read_at


def read_signature(read_at: ReadAt) -> None:
    found = read_at(0, len(SIGNATURE))
    if found == SIGNATURE:
        return
    if SIGNATURE.startswith(found):
        raise DamagedError(f"cut short at byte {len(found)}")
    if found.startswith(b"PK\3\4"):
        raise DamagedError(
            "not an .ecgz file, but a ZIP file",
            "if it is a pack, give its name, and no other input, to decode, inspect or open_collection",
        )
    if not found.startswith(MAGIC):
        if other := other_kind(found + read_at(len(found), 4096), ""):
            raise DamagedError(f"not an .ecgz file, but {other[0]}", other[1])
        raise DamagedError("not an .ecgz file, or its signature at byte 0 is damaged")
    if len(found) == len(SIGNATURE) and found[-2] ^ found[-1] == 0xFF and found[-2] > VERSION:
        raise UnsupportedError(f"it is in format version {found[-2]}")
    raise DamagedError(f"the version at byte {len(MAGIC)} is damaged")


def read_chunk(read_at: ReadAt, offset: int, key: int) -> Chunk:
    head = read_at(offset, HEAD_BYTES)
    if len(head) < HEAD_BYTES:
        raise DamagedError(f"cut short at byte {offset + len(head)}")
    kind, length, check = _HEAD.unpack(head)
    seed = zlib.crc32(head[:5], _seed(kind, key))
    if seed & 0xFFFF != check:
        raise DamagedError(f"the head of the chunk at byte {offset} is damaged")
    if length > MAX_CHUNK_BYTES:
        raise DamagedError(f"the chunk at byte {offset} declares {length} bytes, over the limit of {MAX_CHUNK_BYTES}")
    body, crc = read_at(offset + HEAD_BYTES, length), read_at(offset + HEAD_BYTES + length, 4)
    if len(crc) < 4:
        raise DamagedError(f"cut short at byte {offset + HEAD_BYTES + len(body) + len(crc)}")
    if zlib.crc32(body, seed) != int.from_bytes(crc, "little"):
        raise DamagedError(f"{NAMES.get(kind, 'the chunk')} at byte {offset} fails its checksum")
    if kind not in NAMES and not kind.islower():
        raise UnsupportedError(f"it has a chunk of an unknown kind, {kind[0]}, at byte {offset}")
    return Chunk(kind, offset, body)


class inside:
    """A context that adds the place to errors about a chunk's content."""

    def __init__(self, chunk: Chunk) -> None:
        self._chunk = chunk

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if isinstance(error, DamagedError):
            raise DamagedError(
                f"{NAMES[self._chunk.kind]} at byte {self._chunk.offset} is malformed: {error}"
            ) from error


class reading(reported):
    """A context that also adds the file and the remedy to errors about damage that do not name the file yet."""

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if error is None:
            return
        if isinstance(error, DamagedError) and error.subject != self.label:
            raise DamagedError(error.without_remedy, error.remedy or REMEDY, subject=self.label) from error
        if isinstance(error, UnsupportedError) and error.subject != self.label:
            cause = f"{error.without_remedy}, so it was made by a newer ecgzip"
            raise UnsupportedError(cause, "upgrade to read it", subject=self.label) from error
        super().__exit__(kind, error, trace)
