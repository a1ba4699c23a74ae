"""XML as a tree that knows where each element's content lies. No entity is expanded, and no DTD is fetched."""

import contextlib
import re
from collections.abc import Iterator
from typing import NoReturn
from xml.parsers import expat

from ecgzip.errors import InputError
from ecgzip.formats.embedded.skeleton import Spelling
from ecgzip.formats.embedded.spelling import Spelt, from_text
from ecgzip.system.text import decode_text, marked_encoding

MOST_DEPTH = 100
MOST_ELEMENTS = 1_000_000

_START_TAG = re.compile(rb"""<(?:[^>"']+|"[^"]*"|'[^']*')*+>""")
# XML forbids control characters, but exports have them. A space is as long, so every place stays.
_CONTROLS_AS_SPACES = bytes(byte if byte > 31 or byte in b"\t\n\r" else 32 for byte in range(256))


class Element:
    __slots__ = ("attributes", "children", "data", "end", "key", "name", "start")

    def __init__(self, name: str, attributes: dict[str, str], data: bytes, start: int) -> None:
        self.name, self.attributes, self.data, self.start, self.end = name, attributes, data, start, start
        self.key, self.children = name.lower(), list[Element]()

    def all(self, path: str) -> Iterator["Element"]:
        """Yield the descendants at a path of names or *, with slashes between. Namespaces and case are ignored."""
        key, _, rest = path.lower().partition("/")
        for child in (element for element in self.children if key in (element.key, "*")):
            yield from child.all(rest) if rest else [child]

    def first(self, path: str) -> "Element | None":
        return next(self.all(path), None)

    def text(self, path: str = "") -> str:
        """Return an element's text, including that of its descendants. It is empty if there is no such element."""
        element = self.first(path) if path else self
        return " ".join(decode_text(element.plain_content()).split()) if element else ""

    def attribute(self, path: str, name: str = "value") -> str:
        return element.attributes.get(name, "").strip() if (element := self.first(path)) else ""

    @property
    def span(self) -> tuple[int, int]:
        """The byte offsets at which the element's content begins and ends."""
        tag = _START_TAG.match(self.data, self.start)
        return (tag.end(), self.end) if tag and not tag[0].endswith(b"/>") else (self.start, self.start)

    def plain_content(self) -> bytes:
        content = self.data[slice(*self.span)].translate(_CONTROLS_AS_SPACES)
        if b"<" not in content and b"&" not in content:
            return content
        parser, texts = expat.ParserCreate("iso-8859-1"), list[str]()
        parser.CharacterDataHandler = texts.append
        parser.EndElementHandler = lambda _: texts.append(" ")
        try:
            parser.Parse(b"<a>" + content + b"</a>", True)
        except expat.ExpatError as error:
            _raise_if_out_of_memory(error)
            return content  # it uses an entity of the DTD, which stays as it is written
        return "".join(texts).encode("latin-1", "xmlcharrefreplace")

    def numbers(self, spelling: Spelling, width: int = 2, commas: bool = False) -> Spelt:
        """Raises ValueError if it holds anything else."""
        with contextlib.suppress(ValueError):
            return from_text(self.data, *self.span, spelling, width, commas)
        content = self.plain_content()  # without its comments, and with its references read
        return Spelt(from_text(content, 0, len(content), spelling, width, commas).columns)


def as_bytes_of_ascii(data: bytes, label: str) -> tuple[bytes, str]:
    """UTF-16 becomes UTF-8, whatever the declaration says; and the encoding that gives it back."""
    if (encoding := marked_encoding(data)) in (None, "utf-8-sig", "utf-32"):
        return data, ""
    encoding = "utf-16-le" if data.startswith(b"\xff\xfe") or encoding == "utf-16-le" else "utf-16-be"
    try:
        return data.decode(encoding).encode(), encoding
    except UnicodeDecodeError as error:
        raise InputError(
            f"it is cut short, or is not valid UTF-16 at byte {error.start}", "fetch it again", subject=label
        ) from error


def _raise_if_out_of_memory(error: expat.ExpatError) -> None:
    """expat reports a lack of memory with the same exception as malformed XML."""
    if error.code == expat.errors.codes[expat.errors.XML_ERROR_NO_MEMORY]:
        raise MemoryError from error


def _is_utf8(data: bytes) -> bool:
    with contextlib.suppress(UnicodeDecodeError):
        return data.isascii() or bool(data.decode())
    return False


def parse(data: bytes, label: str, root_name: str, title: str) -> Element:
    """The markup and the numbers are ASCII in every code page, so all that is not UTF-8 is read as Latin-1."""
    parser = expat.ParserCreate("utf-8" if _is_utf8(data) else "iso-8859-1")
    skipped = len(data) - len(data.removeprefix(b"\xef\xbb\xbf").lstrip())
    stack, count = [Element("", {}, data, 0)], 0

    def refuse(cause: str, remedy: str = "") -> NoReturn:
        raise InputError(cause, remedy, subject=label)

    def begin(name: str, attributes: dict[str, str]) -> None:
        nonlocal count
        if len(stack) > MOST_DEPTH or (count := count + 1) > MOST_ELEMENTS:
            refuse(f"it is beyond the limits of {MOST_DEPTH} levels and {MOST_ELEMENTS:,} elements")
        element = Element(name.rpartition(":")[2], attributes, data, skipped + parser.CurrentByteIndex)
        if count == 1 and element.key != root_name.lower():
            refuse(
                f"it is not in {title} format: it begins with <{element.name[:40]}>, not <{root_name}>",
                "check --format",
            )
        stack[-1].children.append(element)
        stack.append(element)

    def end(_: str) -> None:
        stack.pop().end = skipped + parser.CurrentByteIndex

    parser.StartElementHandler, parser.EndElementHandler, parser.specified_attributes = begin, end, True
    parser.EntityDeclHandler = lambda *_: refuse(
        "it declares an XML entity, and ecgzip never expands entities", "remove the declaration"
    )
    parser.SetParamEntityParsing(expat.XML_PARAM_ENTITY_PARSING_NEVER)
    try:
        parser.Parse(data[skipped:].translate(_CONTROLS_AS_SPACES), True)
    except expat.ExpatError as error:
        _raise_if_out_of_memory(error)
        if len(stack) > 1 and not re.search(rb"</(\w+:)?%s\s*>" % root_name.encode(), data, re.IGNORECASE):
            refuse(f"it is cut short, inside <{stack[-1].name[:40]}>", "fetch it again")
        refuse(f"it is not well-formed XML: {expat.ErrorString(error.code)} in line {error.lineno}", "export it again")
    return stack[0].children[0]


def fields_of(element: Element | None) -> dict[str, str]:
    """Return the values of all leaf elements, keyed by their names."""
    found: dict[str, str] = {}
    for child in element.children if element else ():
        if child.children and child.name != "name":
            found |= fields_of(child)
        elif value := child.text() or next(filter(None, map(child.attributes.get, ("value", "extension", "code"))), ""):
            found[child.name] = value
    return found
