"""The stored-file chunk: a piece of a file that is kept byte for byte."""

import hashlib
from collections.abc import Sequence

from ecgzip.container.blocks import part_head
from ecgzip.container.stored_flac import is_kept_as_file
from ecgzip.errors import DamagedError, UnsupportedError
from ecgzip.formats.table import FORMATS
from ecgzip.model.limits import MAX_FRAMES, MAX_PART_CHANNELS, MAX_PIECE_BYTES
from ecgzip.model.record import Piece, Record, Role
from ecgzip.payloads import Part, decode_part
from ecgzip.system.compression import deflate, inflate
from ecgzip.system.fields import Cursor, sized, varint
from ecgzip.system.names import stays_inside

# PLANES deflates the even bytes and the odd bytes apart: annotation files are 16-bit words whose
# high bytes (the codes) and low bytes (the times) have little in common.
_STORED, _DEFLATED, _PLANES, _CODED = range(4)
_BESIDE = (Role.ANNOTATION_FILE, Role.ATTACHED_FILE, Role.SPELLING, Role.SKELETON, Role.SPARE_NUMBERS)


def _head(piece: Piece) -> bytes:
    name = piece.name.encode(errors="surrogateescape")
    return varint(piece.role) + sized(name) + varint(piece.offset) + varint(piece.last)


def pack_piece(piece: Piece, parts: Sequence[Part] = ()) -> bytes:
    """`parts` are its spare numbers as signals."""
    data = piece.data
    ways = [varint(_STORED) + data]
    if piece.role not in (Role.SIGNAL_FILE, Role.SPELLING, Role.SKELETON):  # which are compressed already
        ways += [varint(_DEFLATED) + deflate(data), varint(_PLANES) + sized(deflate(data[::2])) + deflate(data[1::2])]
    if parts:
        count = varint(len(data) // 4 // piece.leads)
        ways.append(b"".join([varint(_CODED), count, *(part_head(part) + part.data for part in parts)]))
    return _head(piece) + min(ways, key=len)


def unpack_piece(body: bytes, record: Record) -> Piece:
    cursor = Cursor(body)
    role, name = cursor.varint("the role"), cursor.sized().decode(errors="surrogateescape")
    offset, last = cursor.varint("the offset", 0, MAX_FRAMES), cursor.varint("the last-piece flag", 0, 1)
    method = cursor.varint("the method")
    if role > max(Role) or method > _CODED or (method == _CODED and role != Role.SPARE_NUMBERS):
        raise UnsupportedError("it stores a file in an unknown way")
    if not _belongs(Role(role), name, record):
        raise DamagedError(f"'{name[:80]}' is not the name of one of the record's files")
    if method == _CODED:
        data = _decoded(cursor)
    elif method == _PLANES:
        even = inflate(cursor.sized(), MAX_PIECE_BYTES // 2)
        odd = inflate(cursor.take(cursor.left), MAX_PIECE_BYTES // 2)
        if len(even) - len(odd) not in (0, 1):
            raise DamagedError("its even and odd bytes differ in number")
        woven = bytearray(len(even) + len(odd))
        woven[::2], woven[1::2] = even, odd
        data = bytes(woven)
    else:
        data = cursor.take(cursor.left)
        data = inflate(data, MAX_PIECE_BYTES) if method == _DEFLATED else data
    if len(data) > MAX_PIECE_BYTES:
        raise DamagedError(f"it is larger than the limit of {MAX_PIECE_BYTES} bytes")
    return Piece(Role(role), name, offset, data, bool(last))


def _decoded(cursor: Cursor) -> bytes:
    room, channels = MAX_PIECE_BYTES // 4, list[bytes]()
    count = cursor.varint("the samples of a lead", 1, room)
    while cursor.left:
        most = min(MAX_PART_CHANNELS, room // count) - len(channels)
        part = Part(
            cursor.varint("a payload id"),
            cursor.varint("a part's channel count", 1, most),
            cursor.sized(),
            cursor.sized(),
        )
        channels += [samples.astype("<i4").tobytes() for samples in decode_part(part, count, 0)]
    return b"".join(channels)


def is_beside_the_samples(body: bytes) -> bool:
    """Whether the role of a piece shows that neither the samples nor their times depend on it."""
    return Cursor(body).varint("the role") in _BESIDE


def piece_digest(piece: Piece) -> bytes:
    return hashlib.sha256(_head(piece) + piece.data).digest()


def _belongs(role: Role, name: str, record: Record) -> bool:
    """A piece may only write to the record's own files."""
    if role == Role.EVENTS:
        return not name and not record.exact
    if role == Role.SPELLING:
        return not name and record.exact and record.kind == "csv"
    if role in (Role.SKELETON, Role.SPARE_NUMBERS):
        return not name and record.exact and FORMATS[record.kind].is_embedded
    if role == Role.ATTACHED_FILE:
        is_its_own = name.rpartition(".")[0] == record.name + record.suffix
        return record.kind == "edf" and is_its_own and stays_inside(name) and "/" not in name
    if record.kind != "wfdb":
        return record.kind == "edf" and not name and role in (Role.SIGNAL_BYTES, Role.ANNOTATION_SIGNALS)
    signal = record.signal_files.get(name)
    if role == Role.ANNOTATION_FILE:
        owner, _, suffix = name.rpartition(".")
        named = owner == record.name or any(owner == segment.name for segment in record.segments)
        return named and stays_inside(name) and "/" not in name and suffix.lower() != "hea" and not signal
    return signal is not None and role == (Role.SIGNAL_FILE if is_kept_as_file(record, signal) else Role.SIGNAL_BYTES)
