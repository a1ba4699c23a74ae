"""Which format a file is in by its first bytes, where its name need not say; or which one that is not read."""

import binascii
import contextlib
import re
from collections import Counter
from collections.abc import Iterable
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
_JSON = rb"[\s\[]*[{\[]"
_FHIR_JSON = re.compile(rb'[\s\[]*\{.{0,4000}?"resourceType"\s*:', re.DOTALL)
_FROM_PYTHON = "read its samples in Python, and store them with ecgzip.create_pack"
_UNPACK = "unpack it first, and then encode or pack what it holds"
_REMEDIES = {"FHIR": _FROM_PYTHON, "a Biopac file": _FROM_PYTHON}
# Files that may hold anything.
_CONTAINERS = {
    rb"MATLAB \d\.\d MAT-file": ("a MATLAB file", _FROM_PYTHON),
    # A user block of 512 bytes, or of twice as many again and again, may come first.
    rb"(?:%b)\x89HDF\r\n\x1a\n" % b"".join(b"|.{%d}" % (512 << n) for n in range(7)): ("an HDF5 file", _FROM_PYTHON),
    rb"PAR1\x15": ("a Parquet file", _FROM_PYTHON),
    rb"\x1f\x8b\x08": ("a gzip file", _UNPACK),
    rb"BZh\d1AY&SY": ("a bzip2 file", _UNPACK),
    rb"\xfd7zXZ\0": ("an xz file", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("a Zstandard file", _UNPACK),
    rb"7z\xbc\xaf\x27\x1c": ("a 7-Zip file", _UNPACK),
    rb".{257}ustar": ("a tar file", _UNPACK),
    rb"PK\x03\x04": ("a ZIP file", f"if it is a pack, name one of its records as PACK/NAME; if not, {_UNPACK}"),
    rb"PK\x05\x06\0{16}": ("an empty ZIP file", "is it the right file?"),
}
_BIOPAC = rb"..(?:[^\0]\0\0\0|\0\0\0[^\0])"  # it has no marker, but a version in either byte order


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


def is_xml(head: bytes) -> bool:
    """Also if its root is not in ASCII, or lies beyond `head`."""
    return bool(xml_root(head) or re.match(rb"\s*<(\?xml|!--|[\x80-\xff])", _as_ascii(head)))


def is_dicom(head: bytes) -> bool:
    """With its preamble, or as a bare data set."""
    return head[128:132] == b"DICM" or (head[:2] in (b"\2\0", b"\x08\0") and bool(_DICOM_CLASS.search(head[:2048])))


def is_ishne(head: bytes) -> bool:
    return head.startswith(b"ISHNE1.0")


def is_muse(head: bytes) -> bool:
    return xml_root(head).lower() == "restingecg"


def is_aecg(head: bytes) -> bool:
    return xml_root(head) == "AnnotatedECG"


def is_sierra(head: bytes) -> bool:
    return xml_root(head).lower() == "restingecgdata"


def is_cardiosoft(head: bytes) -> bool:
    return xml_root(head) == "CardiologyXML"


def format_by_content(head: bytes) -> Format | None:
    return next((row for row in FORMATS.values() if row.recognises and row.recognises(head)), None)


def unread_kind(head: bytes, name: str = "") -> str:
    """The name of an ECG format that is known, but not read. `name` is that of the file."""
    starts = (kind for start, kind in _OTHER_STARTS.items() if re.match(start, head, re.DOTALL))
    root = xml_root(head)
    is_fhir = b"hl7.org/fhir" in head[:4096] if root else bool(_FHIR_JSON.match(_as_ascii(head)))
    kind = _OTHER_ROOTS.get(root.rpartition(".")[2]) or "FHIR" * is_fhir
    is_biopac = name.lower().endswith(".acq") and bool(re.match(_BIOPAC, head, re.DOTALL))
    return kind or next(starts, "") or "SCP-ECG" * _has_scp_frame(head) or "a Biopac file" * is_biopac


def _has_scp_frame(head: bytes) -> bool:
    """Whether it is a whole file that begins with the CRC of the rest, and then with its length."""
    has_length = len(head) > 6 and int.from_bytes(head[2:6], "little") == len(head)
    return has_length and binascii.crc_hqx(head[2:], 0xFFFF) == int.from_bytes(head[:2], "little")


def other_kind(head: bytes, name: str) -> tuple[str, str] | None:
    """What a file of a known kind that is not read is, and the way that works for it."""
    if kind := unread_kind(head, name):
        return kind, _REMEDIES.get(kind, "export the ECG as DICOM, aECG or EDF")
    if name.lower().endswith(".mat") and re.match(rb".\0\0\0", head, re.DOTALL):  # version 4 has no marker
        return "a MATLAB file", f"if it belongs to a WFDB record, put that header beside it; if not, {_FROM_PYTHON}"
    if name.lower().endswith((".json", ".ndjson")) and re.match(_JSON, _as_ascii(head)):
        return "a JSON file", _FROM_PYTHON
    return next((found for start, found in _CONTAINERS.items() if re.match(start, head, re.DOTALL)), None)


def refuse_unread_kind(head: bytes, label: str, has_known_suffix: bool = False) -> None:
    found, root = other_kind(head, label), "" if has_known_suffix else xml_root(head)
    if found or root:
        kind, remedy = found or (f"XML of an unknown kind, <{root[:40]}>", "export the ECG as DICOM, aECG or EDF")
        raise InputError(f"it is {kind}, which is not read as a record", remedy, subject=label)


def unread_counts(paths: Iterable[Path]) -> str:
    """How many ECG files of each kind are among some files that are in no record, such as `3 SCP-ECG, 1 MFER`."""
    counts = Counter[str]()
    for path in (path for path in paths if path.is_file()):
        row = format_by_content(head := head_of(path))
        is_ecg = row and not (row.is_no_record and row.is_no_record(path))
        counts[row.title if row and is_ecg else unread_kind(head, path.name)] += 1
    kinds = ((kind.removeprefix("a ").removesuffix(" file"), count) for kind, count in counts.most_common() if kind)
    return ", ".join(f"{count:,} {kind}" for kind, count in kinds)


def is_dicom_without_ecg(path: Path) -> bool:
    """Its class is none of those for ECG, haemodynamic and electrophysiological waveforms."""
    match = _DICOM_CLASS.search(head_of(path))
    return not match or not re.match(rb"1\.2\.840\.10008\.5\.1\.4\.1\.1\.9\.[123](\.|$)", match[0])


def is_xml_without_samples(path: Path) -> bool:
    """Whole, and with measurements or a report alone."""
    with contextlib.suppress(OSError), path.open("rb") as stream:
        text = _as_ascii(stream.read(64 * HEAD_BYTES))
        is_whole = not stream.read(1) and re.search(
            rb"[/:](RestingECG|AnnotatedECG|restingecgdata|CardiologyXML)\s*>", text[-4096:], re.IGNORECASE
        )
        return bool(is_whole) and not re.search(rb"[<:](WaveFormData|digits|parsedwaveforms)[\s>]", text, re.IGNORECASE)
    return False
