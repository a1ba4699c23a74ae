"""Which encoding a text file is in."""

import codecs

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head[:256].count(0) > len(head[:256]) // 4:
        return "utf-16-be" if head[:256:2].count(0) > head[1:256:2].count(0) else "utf-16-le"
    return None


def decode_text(data: bytes) -> str:
    """As marked, else UTF-8, else Windows-1252. Digits and separators are the same in every code page."""
    if encoding := marked_encoding(data):
        return data.decode(encoding, "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")
