"""Names that come from files: safe to use as paths, and safe to print."""

import re
import sys

_NOT_ON_WINDOWS = re.compile(r'(?i)^(con|prn|aux|nul|com\d|lpt\d) *(\.|$)|[\x00-\x1f<>:"\\|?*]|[. ]$')
_UNSAFE = re.compile(r"[\x00-\x1f\x7f\\\ud800-\udc7f\udd00-\udfff]")
_DRIVE = re.compile("[A-Za-z]:")
_URL = re.compile(r"(?:[a-z]+::)*[A-Za-z][A-Za-z0-9+.-]+://")  # fsspec chains a cache before one with ::
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def stays_inside(name: str) -> bool:
    """Whether `name` is a relative path that cannot leave its folder."""
    if _UNSAFE.search(name) or _DRIVE.match(name):
        return False
    parts = name.split("/")
    return is_possible(name) and {"", ".", ".."}.isdisjoint(parts)


def is_possible(path: str) -> bool:
    """Whether this system can have a file of that relative path. Only Windows cannot have them all."""
    return sys.platform != "win32" or not any(map(_NOT_ON_WINDOWS.search, path.split("/")))


def is_url(place: object) -> bool:
    return isinstance(place, str) and bool(_URL.match(place))


def url_label(url: str) -> str:
    """The URL without a password or a signed query, which do not belong in a log."""
    return re.sub(r"(?<=//)[^/]*@|\?.*", "", url)


def printable(text: str) -> str:
    """`text` with control characters written as escapes, so that it cannot steer a terminal."""
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)
