"""Tells by a file's content whether it is of a kind that names a patient, whatever the file is called."""

import bz2
import contextlib
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any

from ecgzip.formats.sniffing import HEAD_BYTES, format_by_content, is_xml, unread_kind, xml_root

_STARTS = {
    rb"0 {7}.{160}.{16}[ \d]{8}": "an EDF file",
    rb"\xffBIOSEMI": "a BDF file",
    rb"GDF ?\d\.\d": "a GDF file",
    rb"\x89ECGZ": "an .ecgz file",
    rb"(?:\xef\xbb\xbf)?MSH\|\^": "an HL7 message",
}
# A WFDB header's record line, and then a signal's or a segment's line. Comments may come before either.
_COMMENTS = rb"(?:[ \t]*(?:#[^\n]*)?\r?\n)*+"
_WFDB_HEADER = re.compile(
    rb"(?:\xef\xbb\xbf)?%b[ \t]*[\w.-]+(?:/\d+[ \t]+\d+[^\n]*\n%b\S+[ \t]+\d|[ \t]+\d+[^\n]*\n%b\S+\.\w+[ \t]+\d)"
    % (_COMMENTS, _COMMENTS, _COMMENTS)
)
_COMPRESSED: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_UNREADABLE = (EOFError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile, RuntimeError, ValueError)
_DEEPEST = 3  # archives inside archives


def patient_kind(stream: IO[bytes], depth: int = 0) -> str:
    """What the file is, such as "an EDF file", if it may name a patient. It is empty for any other file."""
    head = stream.read(HEAD_BYTES)
    if row := format_by_content(head):
        return f"a {row.title} file"
    starts = (name for start, name in _STARTS.items() if re.match(start, head, re.DOTALL))
    if kind := unread_kind(head) or next(starts, "") or "a WFDB header" * bool(_WFDB_HEADER.match(head)):
        return kind
    if is_xml(head) and xml_root(head).lower() != "html":
        return "XML of an unknown kind"
    stream.seek(0)
    try:
        for inner in _files_inside(stream, head):
            if kind := "more archives" if depth == _DEEPEST else patient_kind(inner, depth + 1):
                return f"an archive that holds {kind}"
    except (*_UNREADABLE, OSError) as error:
        if isinstance(error, OSError) and error.errno:
            raise
        return "an archive that cannot be read"
    return ""


def _files_inside(stream: IO[bytes], head: bytes) -> Iterator[IO[bytes]]:
    with contextlib.ExitStack() as stack:
        if opener := next((opener for start, opener in _COMPRESSED.items() if head.startswith(start)), None):
            yield stack.enter_context(opener(stream))
        elif head.startswith(b"PK\3\4"):
            archive = stack.enter_context(zipfile.ZipFile(stream))
            yield from map(archive.open, archive.infolist())
        elif head[257:262] == b"ustar":
            tar = stack.enter_context(tarfile.open(fileobj=stream, mode="r:"))  # noqa: SIM115
            yield from (tar.extractfile(member) or io.BytesIO() for member in tar if member.isfile())
