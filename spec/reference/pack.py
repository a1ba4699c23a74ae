"""pack.md: a whole folder as a ZIP file, with its manifest."""

import io
import re
import stat
import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from hashlib import sha256
from itertools import pairwise
from zlib import crc32

from .container import Decoded, decode
from .deflate import inflate
from .notation import Damaged, Fields, Newer, require, within
from .restoring import restore
from .values import Object, as_string, parse

MANIFEST = "ecgzip-manifest.json"
TOP = "."
SIGNATURE = b"PK\3\4"
STORED, DEFLATE = 0, 8
ZIP64_FIELD, TIME_FIELD, OWN_FIELD = 0x0001, 0x5455, 0x5A45


@dataclass(frozen=True)
class Node:
    """What lies at one path. A file that only inexact records stand for has no content, but their decoded forms."""

    kind: str
    mode: int | None  # its lowest nine bits; None if it was lost with the manifest
    mtime_ns: int | None
    content: bytes | None = None
    target: str | None = None
    decoded: tuple[Decoded, ...] = ()


@dataclass
class Salvaged:
    tree: dict[str, Node] = field(default_factory=dict)
    lost: dict[str, Damaged | Newer] = field(default_factory=dict)  # by member

    @contextmanager
    def attempt(self, member: str) -> Iterator[None]:
        """A member that is refused costs only itself."""
        try:
            yield
        except (Damaged, Newer) as error:
            self.lost[member] = type(error)(f"{member}: {error}")


@dataclass(frozen=True)
class Member:
    name: bytes
    offset: int  # of its header
    start: int  # of its data
    encrypted: bool
    method: int
    crc: int
    compressed_size: int
    size: int
    mtime_ns: int | None
    extra: dict[int, bytes]


@dataclass(frozen=True)
class Entry:
    path: str
    kind: str
    mode: int
    mtime_ns: int | None
    size: int | None
    sha256: str | None
    target: str | None
    member: str | None


@dataclass(frozen=True)
class PackedRecord:
    member: str
    size: int
    sha256: str
    files: list[str]
    exact: bool


@dataclass(frozen=True)
class Manifest:
    entries: dict[str, Entry]  # by path
    records: list[PackedRecord]
    members: list[str]  # all that it names, and itself


def unpack(data: bytes) -> dict[str, Node]:
    """Restores and checks a whole pack, by path. Raises Damaged or Newer, for whichever it meets first."""
    members = read_directory(data)
    restored = restore_listed(data, members, read_manifest(data, members))
    for error in restored.lost.values():
        raise error
    return restored.tree


def salvage(data: bytes) -> Salvaged:
    """Restores what it can from the members' own headers. Raises Damaged if there are none, Newer for the manifest."""
    found = list(search(data))
    require(len(found) > 0, "no member of a pack is left")
    kept = [member for member in found if member.extra[OWN_FIELD][:4] == found[0].extra[OWN_FIELD][:4]]
    members: dict[str, Member] = {}
    refused = Salvaged()
    for member, stop in zip(kept, [member.offset for member in kept[1:]] + [len(data)], strict=True):
        with refused.attempt(name := as_text(member.name)):
            require(member.start + member.compressed_size <= stop, "it is cut short")
            require(members.setdefault(name, member) is member, "two members have this name")
    manifest = None
    with refused.attempt(MANIFEST):
        manifest = read_manifest(data, members)
    if isinstance(error := refused.lost.get(MANIFEST), Newer):
        raise error
    restored = restore_unlisted(data, members) if manifest is None else restore_listed(data, members, manifest)
    return Salvaged(restored.tree, restored.lost | refused.lost)


def read_directory(data: bytes) -> dict[str, Member]:
    """The members by name. Another program may have zipped them, so their order and methods are free."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as file:
            infos, directory_offset = sorted(file.infolist(), key=lambda info: info.header_offset), file.start_dir
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OverflowError) as error:
        raise Damaged(f"the central directory is broken: {error}") from None
    offsets = [info.header_offset for info in infos] + [directory_offset]
    require(offsets[0] == 0, "the file does not begin with a member's header")
    members: dict[str, Member] = {}
    for info, (offset, stop) in zip(infos, pairwise(offsets), strict=True):
        member = replace(read_header(data, offset), crc=info.CRC, compressed_size=info.compress_size)
        member = replace(member, size=info.file_size, method=info.compress_type)
        name = as_text(member.name)
        listed_name = info.orig_filename.encode("utf-8" if info.flag_bits & 0x800 else "cp437")
        require(member.name == listed_name, f"the directory has another name for {name!r}")
        require(info.volume == 0, f"{name!r} is on another disk")
        require(member.start + member.compressed_size <= stop, f"{name!r} runs into the next header")
        require(members.setdefault(name, member) is member, f"two members are named {name!r}")
    return members


def search(data: bytes) -> Iterator[Member]:
    """The members, of any pack, whose own field passes its check."""
    for match in re.finditer(SIGNATURE, data):
        with suppress(Damaged):
            member = read_header(data, match.start())
            own_field = member.extra.get(OWN_FIELD, b"")
            if len(own_field) == 10 and int.from_bytes(own_field[6:], "little") == crc32(own_field[:6] + member.name):
                yield member


def read_header(data: bytes, offset: int) -> Member:
    """ZIP's local file header."""
    file = Fields(data)
    file.at = offset
    require(file.take(4) == SIGNATURE, f"there is no header at {offset}")
    _, flags, method, time, date, crc, compressed_size, size = struct.unpack("<5H3I", file.take(22))
    name_length, extra_length = file.unsigned(16), file.unsigned(16)
    name, fields = file.take(name_length), Fields(file.take(extra_length))
    extra: dict[int, bytes] = {}
    while fields.left() >= 4:
        key, length = fields.unsigned(16), fields.unsigned(16)
        extra[key] = fields.take(min(length, fields.left()))
    if 2**32 - 1 in (size, compressed_size) and len(extra.get(ZIP64_FIELD, b"")) >= 16:
        size, compressed_size = struct.unpack_from("<2Q", extra[ZIP64_FIELD])
    mtime_ns = header_time(date, time, extra.get(TIME_FIELD, b""))
    return Member(name, offset, file.at, flags & 1 == 1, method, crc, compressed_size, size, mtime_ns, extra)


def header_time(date: int, time: int, time_field: bytes) -> int | None:
    if len(time_field) >= 5 and time_field[0] & 1:
        return int.from_bytes(time_field[1:5], "little", signed=True) * 10**9
    if (date, time) == (33, 0):  # ZIP's earliest time, 1980-01-01, stands for none
        return None
    try:
        day = (1980 + (date >> 9), date >> 5 & 15, date & 31)
        return int(datetime(*day, time >> 11, time >> 5 & 63, 2 * (time & 31), tzinfo=UTC).timestamp()) * 10**9
    except ValueError:
        return None


def read_member(data: bytes, member: Member) -> bytes:
    require(not member.encrypted, "it is encrypted")
    require(member.method in (STORED, DEFLATE), f"it has method {member.method}")
    content = data[member.start : member.start + member.compressed_size]
    if member.method == DEFLATE:
        content = inflate(content, min(member.size, 2**62))  # zlib takes no limit of 2**63
    require(len(content) == member.size, "it does not have its stated size")
    require(crc32(content) == member.crc, "it fails its CRC")
    return content


def read_manifest(data: bytes, members: dict[str, Member]) -> Manifest:
    require(MANIFEST in members, "there is no manifest")
    member = members[MANIFEST]
    require(member.size <= min(2**20 + 64 * member.compressed_size, 2**30), "the manifest is too large")
    try:
        text = read_member(data, member)
    except Damaged as error:
        raise Damaged(f"the manifest is broken: {error}") from None
    top = Object(parse(text, "the manifest"))
    if (version := integer(top, "version", 1)) > 1:
        raise Newer(f"pack version {version}")
    listed = [Object(value) for value in top.items("entries")]
    for keys in listed:
        if (kind := keys.string("kind")) not in ("file", "folder", "link"):
            raise Newer(f"entry kind {kind!r}")
    require(text.isascii(), "the manifest is not ASCII")
    top.child("options")
    entries = {entry.path: entry for entry in map(read_entry, listed)}
    records = [read_record(Object(value)) for value in top.items("records")]

    require(len(entries) == len(listed), "two entries have one path")
    require(TOP in entries, "the top has no entry")
    named = [MANIFEST] + [record.member for record in records]
    named += [entry.member for entry in entries.values() if entry.member is not None]
    require(len(set(named)) == len(named), "a member is named twice")
    for path, entry in entries.items():
        folder = entries.get(folder_of(path))
        require(folder is not None and folder.kind == "folder", f"{path!r} does not lie in a folder")
        if entry.kind != "file":
            require((entry.member is None) == (path == TOP), f"{path!r} lacks a member, or is the top and has one")
    without_member = {path for path, entry in entries.items() if entry.kind == "file" and entry.member is None}
    require(
        without_member == {path for record in records for path in record.files},
        "the files without a member are not those that the records list",
    )
    return Manifest(entries, records, named)


def read_entry(keys: Object) -> Entry:
    kind = keys.string("kind")
    entry = Entry(
        path=keys.string("path"),
        kind=kind,
        mode=integer(keys, "mode"),
        mtime_ns=None if keys.is_null("mtime_ns") else integer(keys, "mtime_ns", -(2**63)),
        size=integer(keys, "size") if kind == "file" else None,
        sha256=digest(keys) if kind == "file" else None,
        target=keys.string("target") if kind == "link" else None,
        member=None if keys.is_null("member") else keys.string("member"),
    )
    require(entry.path == TOP or is_path(entry.path), f"{entry.path!r} is not a path")
    require(is_spelling(entry.target or ""), f"the target of {entry.path!r} has a surrogate that stands for no byte")
    return entry


def read_record(keys: Object) -> PackedRecord:
    require(not keys.is_null("exact"), "exact has no value")
    record = PackedRecord(
        member=keys.string("member"),
        size=integer(keys, "size"),
        sha256=digest(keys),
        files=[as_string(value) for value in keys.items("files")],
        exact=keys.boolean("exact", False),
    )
    require(record.member.endswith(".ecgz"), f"the record {record.member!r} does not end with .ecgz")
    require(len(record.files) > 0, f"the record {record.member!r} has no files")
    return record


def integer(keys: Object, key: str, least: int = 0) -> int:
    """The manifest's integers are wider than a description's."""
    value = keys.get(key, None)
    if type(value) is not int:
        raise Damaged(f"{key} is not an integer below 2**63 in size")
    return within(value, least, 2**63 - 1)


def digest(keys: Object) -> str:
    digits = keys.string("sha256")
    require(re.fullmatch("[0-9a-f]{64}", digits) is not None, "a SHA-256 is not 64 lower-case hexadecimal digits")
    return digits


def restore_listed(data: bytes, members: dict[str, Member], manifest: Manifest) -> Salvaged:
    """The five steps of restoring. In memory nothing is written through a link, so only the records need to wait."""
    restored = Salvaged()

    def take(name: str, size: int | None) -> bytes:
        require(name in members, "it is missing")
        require(members[name].size == size, "its size is not the manifest's")
        return read_member(data, members[name])

    def check(content: bytes, item: Entry | PackedRecord, what: str) -> bytes:
        require((len(content), sha256(content).hexdigest()) == (item.size, item.sha256), f"{what} fails its SHA-256")
        return content

    def node(path: str) -> Node:
        entry = manifest.entries[path]
        return restored.tree.get(path) or Node(entry.kind, entry.mode & 0o777, entry.mtime_ns, target=entry.target)

    for name in sorted(members.keys() - manifest.members):
        with restored.attempt(name):
            raise Damaged("the manifest does not list it")
    for path, entry in manifest.entries.items():
        if entry.kind == "folder":
            restored.tree[path] = node(path)  # even if its member is lost, for the sake of what lies in it
        if entry.member is None:
            continue
        with restored.attempt(entry.member):
            if entry.kind == "file":
                restored.tree[path] = replace(node(path), content=check(take(entry.member, entry.size), entry, "it"))
            else:
                target = (entry.target or "").encode("utf-8", "surrogateescape")
                require(take(entry.member, len(target)) == target, "it does not hold the link's target")
                restored.tree[path] = node(path)
    for record in manifest.records:
        with restored.attempt(record.member):
            decoded = decode(check(take(record.member, record.size), record, "it"))
            if not record.exact:
                for path in set(record.files):
                    restored.tree[path] = replace(node(path), decoded=(*node(path).decoded, decoded))
                continue
            require(decoded.record.exact, "it is not exact, though the manifest says so")
            files = restore_in(folder_of(record.files[0]), decoded)
            require(files.keys() == set(record.files), "its files are not those listed")
            restored.tree |= {
                path: replace(node(path), content=check(content, manifest.entries[path], repr(path)))
                for path, content in files.items()
            }
    return restored


def restore_unlisted(data: bytes, members: dict[str, Member]) -> Salvaged:
    """Without the manifest. A record's files get its member's mode and time; an inexact one lies at its member's name.

    Where two members want one path, the first has it. Links come last.
    """
    restored = Salvaged({TOP: Node("folder", None, None)})
    for name, member in sorted(members.items(), key=lambda item: stat.S_ISLNK(own_mode(item[1]))):
        if name == MANIFEST:
            continue
        with restored.attempt(name):
            nodes = unlisted_nodes(name, member, read_member(data, member))
            tree = restored.tree | nodes
            for path, node in nodes.items():
                before = restored.tree.get(path, node)
                require((before.kind, before.content) == (node.kind, node.content), f"{path!r} is taken")
                while (path := folder_of(path)) != TOP:
                    folder = tree.setdefault(path, Node("folder", None, None))
                    require(folder.kind == "folder", f"{path!r} is not a folder")
            restored.tree = tree
    return restored


def unlisted_nodes(name: str, member: Member, content: bytes) -> dict[str, Node]:
    """What a member is by its name, method and type."""
    mode, path = own_mode(member), name.removesuffix("/")
    require(is_path(path), "its name is not a path")
    node = Node("file", mode & 0o777, member.mtime_ns)
    if name.endswith("/"):
        return {path: replace(node, kind="folder")}
    if stat.S_ISLNK(mode):
        return {path: replace(node, kind="link", target=as_text(content))}
    if member.method != STORED or not name.endswith(".ecgz"):
        return {path: replace(node, content=content)}
    decoded = decode(content)
    if not decoded.record.exact:
        return {path: replace(node, decoded=(decoded,))}
    return {
        restored_path: replace(node, content=file)
        for restored_path, file in restore_in(folder_of(path), decoded).items()
    }


def own_mode(member: Member) -> int:
    return int.from_bytes(member.extra[OWN_FIELD][4:6], "little")


def restore_in(folder: str, decoded: Decoded) -> dict[str, bytes]:
    """The files of an exact record, by path."""
    return {name if folder == TOP else f"{folder}/{name}": file for name, file in restore(decoded).items()}


def folder_of(path: str) -> str:
    return path.rpartition("/")[0] or TOP


def as_text(name: bytes) -> str:
    return name.decode("utf-8", "surrogateescape")


def is_spelling(text: str) -> bool:
    """Whether each of its surrogates stands for a byte."""
    return re.search(r"[\ud800-\udc7f\udd00-\udfff]", text) is None


def is_path(path: str) -> bool:
    """Whether it is a path below the top."""
    return is_spelling(path) and "\0" not in path and all(part not in ("", ".", "..") for part in path.split("/"))
