"""Which format a file is in by its first bytes, where its name need not say; or which one that is not read."""

import binascii
import contextlib
import re
from pathlib import Path

from ecgzip.errors import InputError
from ecgzip.formats.table import FORMATS, Format
from ecgzip.system.text import marked_encoding

HEAD_BYTES = 1 << 16

_PROLOG = re.compile(
    rb"(?:\s+|<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^\[>]*(?:\[.*?\]\s*)?>)*+<(?:[\w.-]+:)?([\w.-]+)", re.DOTALL
)
_DOCTYPE = re.compile(rb"<!DOCTYPE\s+([\w.-]+)")
_DICOM_CLASS = re.compile(rb"1\.2\.840\.10008\.(?:1\.3\.10|5\.[\d.]+)")

# What people may take for one that is read, by the root of its XML or by its first bytes.
_OTHER_ROOTS = {
    "restingecgdata": "Philips Sierra XML",
    "CardiologyXML": "GE CardioSoft XML",
    "sapphire": "GE Sapphire XML",
    "SemaMessage": "Schiller SEMA XML",
    "SchillerEDI": "Schiller XML",
    "ECG": "a maker's own ECG XML, such as Mortara's",
}
_OTHER_STARTS = {
    rb".{16}SCPECG": "SCP-ECG",
    # Early ones have no marker: a CRC, the length, the head of section 0, and its pointer to itself at byte 7.
    rb".{8}\0\0(..\0\0).{8}\0\0\1[\x06\x07]\0\0\0": "SCP-ECG",
    rb"@ MFR ": "MFER",
    rb"ANN  1\.0": "an ISHNE annotation file",
}


def head_of(path: Path) -> bytes:
    """Empty if it cannot be read; opening it as a record says why."""
    with contextlib.suppress(OSError), path.open("rb", buffering=0) as stream:
        return stream.read(HEAD_BYTES)
    return b""


def _as_ascii(head: bytes) -> bytes:
    encoding = marked_encoding(head) if head.startswith((b"\xef", b"\xfe", b"\xff", b"<\0", b"\0<")) else None
    return head.decode(encoding, "ignore").encode("ascii", "ignore") if encoding else head


def xml_root(head: bytes) -> str:
    text = _as_ascii(head).lstrip()
    match = text.startswith(b"<") and (_PROLOG.match(text) or _DOCTYPE.search(text))
    return match[1].decode() if match else ""


def is_dicom(head: bytes) -> bool:
    """With its preamble, or as a bare data set."""
    return head[128:132] == b"DICM" or (head[:2] in (b"\2\0", b"\x08\0") and bool(_DICOM_CLASS.search(head[:2048])))


def is_ishne(head: bytes) -> bool:
    return head.startswith(b"ISHNE1.0")


def is_muse(head: bytes) -> bool:
    return xml_root(head).lower() == "restingecg"


def is_aecg(head: bytes) -> bool:
    return xml_root(head) == "AnnotatedECG"


def format_by_content(head: bytes) -> Format | None:
    return next((row for row in FORMATS.values() if row.recognises and row.recognises(head)), None)


def unread_kind(head: bytes) -> str:
    """The name of an ECG format that is known, but not read."""
    starts = (name for start, name in _OTHER_STARTS.items() if re.match(start, head, re.DOTALL))
    return _OTHER_ROOTS.get(xml_root(head)) or next(starts, "") or "SCP-ECG" * _has_scp_frame(head)


def _has_scp_frame(head: bytes) -> bool:
    """Whether it is a whole file that begins with the CRC of the rest, and then with its length."""
    has_length = len(head) > 6 and int.from_bytes(head[2:6], "little") == len(head)
    return has_length and binascii.crc_hqx(head[2:], 0xFFFF) == int.from_bytes(head[:2], "little")


def refuse_unread_kind(head: bytes, label: str) -> None:
    if head.startswith(b"PK\3\4"):
        raise InputError(
            "it is a ZIP file, not one record", "if it is a pack, decode --only takes one out", subject=label
        )
    root = xml_root(head)
    if kind := unread_kind(head) or (root and f"XML of an unknown kind, <{root[:40]}>"):
        raise InputError(f"it is {kind}, which is not read", "export the ECG as DICOM, aECG or EDF", subject=label)


def is_dicom_without_ecg(path: Path) -> bool:
    """Its class is none of those for ECG, haemodynamic and electrophysiological waveforms."""
    match = _DICOM_CLASS.search(head_of(path))
    return not match or not re.match(rb"1\.2\.840\.10008\.5\.1\.4\.1\.1\.9\.[123](\.|$)", match[0])


def is_xml_without_samples(path: Path) -> bool:
    """Whole, and with measurements or a report alone."""
    with contextlib.suppress(OSError), path.open("rb") as stream:
        text = _as_ascii(stream.read(64 * HEAD_BYTES))
        is_whole = not stream.read(1) and re.search(rb"[/:](RestingECG|AnnotatedECG)\s*>", text[-4096:], re.IGNORECASE)
        return bool(is_whole) and not re.search(rb"[<:](WaveFormData|digits)[\s>]", text, re.IGNORECASE)
    return False
