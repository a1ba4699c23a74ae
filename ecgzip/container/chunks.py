"""The signature and the framing of chunks."""

import contextlib
import struct
import zlib
from collections.abc import Iterator
from typing import IO, NamedTuple

from ecgzip.errors import DamagedError, UnsupportedError
from ecgzip.model.limits import MAX_CHUNK_BYTES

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


def read_signature(stream: IO[bytes]) -> None:
    found = read_up_to(stream, len(SIGNATURE))
    if found == SIGNATURE:
        return
    if SIGNATURE.startswith(found):
        raise DamagedError(f"cut short at byte {len(found)}")
    if found.startswith(b"PK\3\4"):
        raise DamagedError(
            "not an .ecgz file, but a ZIP file", "if it is a pack, give its name to decode, inspect or open_collection"
        )
    if not found.startswith(MAGIC):
        raise DamagedError("not an .ecgz file, or its signature at byte 0 is damaged")
    if len(found) == len(SIGNATURE) and found[-2] ^ found[-1] == 0xFF and found[-2] > VERSION:
        raise UnsupportedError(f"it is in format version {found[-2]}")
    raise DamagedError(f"the version at byte {len(MAGIC)} is damaged")


def read_chunk(stream: IO[bytes], offset: int, key: int) -> Chunk:
    """The chunk at the stream's position, which is `offset`."""
    head = read_up_to(stream, HEAD_BYTES)
    if len(head) < HEAD_BYTES:
        raise DamagedError(f"cut short at byte {offset + len(head)}")
    kind, length = head[:1], body_length(head, key)
    if length is None:
        raise DamagedError(f"the head of the chunk at byte {offset} is damaged")
    if length > MAX_CHUNK_BYTES:
        raise DamagedError(f"the chunk at byte {offset} declares {length} bytes, over the limit of {MAX_CHUNK_BYTES}")
    body, crc = read_up_to(stream, length), read_up_to(stream, 4)
    if len(crc) < 4:
        raise DamagedError(f"cut short at byte {offset + HEAD_BYTES + len(body) + len(crc)}")
    if zlib.crc32(body, zlib.crc32(head[:5], _seed(kind, key))) != int.from_bytes(crc, "little"):
        raise DamagedError(f"{NAMES.get(kind, 'the chunk')} at byte {offset} fails its checksum")
    if kind not in NAMES and not kind.islower():
        raise UnsupportedError(f"it has a chunk of an unknown kind, {kind[0]}, at byte {offset}")
    return Chunk(kind, offset, body)


@contextlib.contextmanager
def inside(chunk: Chunk) -> Iterator[None]:
    """Adds the place to errors about a chunk's content."""
    try:
        yield
    except DamagedError as error:
        raise DamagedError(f"{NAMES[chunk.kind]} at byte {chunk.offset} is malformed: {error}") from error


@contextlib.contextmanager
def reading(label: str, remedy: str = REMEDY) -> Iterator[None]:
    """Adds the file and the remedy to errors that do not name a file yet."""
    try:
        yield
    except (DamagedError, UnsupportedError) as error:
        if error.subject == label:
            raise
        if isinstance(error, DamagedError):
            raise DamagedError(error.without_remedy, error.remedy or remedy, subject=label) from error
        cause = f"{error.without_remedy}, so it was made by a newer ecgzip"
        raise UnsupportedError(cause, "upgrade to read it", subject=label) from error
