"""An open pack."""

import contextlib
import hashlib
import os
import stat
import tempfile
import warnings
from collections.abc import Iterator
from typing import IO, NamedTuple

from ecgzip.container.chunks import reading
from ecgzip.dataset.pack import manifest, members
from ecgzip.dataset.pack.manifest import Manifest, PackedRecord
from ecgzip.dataset.pack.members import Member
from ecgzip.dataset.tree import is_below_the_top
from ecgzip.errors import DamagedError, EcgzipWarning
from ecgzip.system.identity import Entry
from ecgzip.system.memory import garbage_collection_paused
from ecgzip.system.ranges import Borrowed, Ranges
from ecgzip.system.streams import reported
from ecgzip.system.threads import cached_property

_LONGEST_TARGET = 1 << 12  # of a link
_IN_MEMORY = 1 << 24  # bytes of a copy, beyond which it goes to a temporary file


def spool() -> IO[bytes]:
    return tempfile.SpooledTemporaryFile(_IN_MEMORY)


class Stored(NamedTuple):
    """A member, and what the manifest says that it holds. It can be sent to a worker."""

    ranges: Ranges
    name: str
    member: Member | None  # None if it is lost
    size: int
    sha256: str  # empty without a manifest

    @property
    def label(self) -> str:
        return f"{self.ranges.label}/{self.name}"

    def _found(self) -> Member:
        if not self.member:
            raise DamagedError("it is missing from the pack")
        if self.member.size != self.size:
            raise DamagedError(f"it states {self.member.size:,} bytes, and the manifest {self.size:,}")
        return self.member

    def buffers(self) -> Iterator[bytes]:
        """Its content, which is sound only once the last has come."""
        with reading(self.label):
            digest = hashlib.sha256()
            for data in members.content(self.ranges, self._found()):
                digest.update(data)
                yield data
            if self.sha256 not in ("", digest.hexdigest()):
                raise DamagedError("its SHA-256 is not the manifest's")

    def check(self) -> None:
        for _ in self.buffers():
            pass

    def copy(self) -> IO[bytes]:
        """Checked, and at its start."""
        with reported(self.label), contextlib.ExitStack() as stack:
            stream = stack.enter_context(spool())
            for data in self.buffers():
                stream.write(data)
            stream.seek(0)
            stack.pop_all()
        return stream

    def as_record(self, at_once: int = members.SMALL) -> Ranges:
        """Unchecked, since a record checks whatever is read of it."""
        with reading(self.label):
            if (member := self._found()).method == members.STORED:
                return members.packed_bytes(self.ranges, member, at_once)
        ranges = Borrowed(self.copy())  # another program has zipped the pack anew
        ranges.label = self.label
        return ranges


class Pack:
    def __init__(self, ranges: Ranges, salvage: bool = False) -> None:
        """With `salvage`, the members' own headers count, and the central directory only where those are damaged."""
        self.ranges, self.label, self.damage = ranges, ranges.label, list[DamagedError]()
        try:
            with reading(self.label), garbage_collection_paused():
                listed = members.directory(ranges, trusted=salvage)
        except DamagedError as error:
            if not salvage:
                raise
            listed = []
            self.damage.append(error)
        self.members = {member.name: member for member in listed}
        self._twins = len(listed) - len(self.members)
        if salvage:
            with reported(self.label):
                found = members.scanned(ranges)
            offsets = {member.offset for member in found}
            unseen = (member for member in listed if member.offset not in offsets)
            self.members = {member.name: member for member in (*unseen, *found)}
        if not self.members or (manifest.NAME not in self.members and not salvage):
            with reported(self.label):
                if listed and not members.is_ours(ranges, listed):
                    remedy = "unzip it first, and then encode or pack what it holds"
                    raise DamagedError("it is a ZIP file, but no pack", remedy, subject=self.label)
            raise DamagedError(
                f"it has no {manifest.NAME}, so it is no pack, or a damaged one",
                "unzip it, or try decode --salvage",
                subject=self.label,
            )

    def stored(self, listed: Entry | PackedRecord) -> Stored:
        size = len(os.fsencode(listed.target)) if isinstance(listed, Entry) and listed.target else listed.size
        return Stored(self.ranges, listed.member, self.members.get(listed.member), size, listed.sha256)

    def unlisted(self, member: Member) -> Stored:
        return Stored(self.ranges, member.name, member, member.size, "")

    def listed_records(self) -> list[PackedRecord]:
        """Every record of the manifest. If that is damaged, they are those that the members themselves show."""
        try:
            with reading(f"{self.label}/{manifest.NAME}"), garbage_collection_paused():
                return manifest.records_in(self._manifest_bytes())
        except DamagedError as error:
            # Another program may have compressed the records too, and then nothing tells them from other files.
            with reported(self.label):
                if {member.name for member in members.scanned(self.ranges)} != self.members.keys():
                    raise
            text = f"{error.without_remedy}, so its records are listed from the ZIP directory"
            warnings.warn(text, EcgzipWarning, stacklevel=2)
            return self.manifest.records

    @cached_property
    def manifest(self) -> Manifest:
        """If it is damaged, that goes to `damage`, and this is what the members themselves tell."""
        try:
            with reading(f"{self.label}/{manifest.NAME}"):
                found = manifest.unpack_manifest(self._manifest_bytes())
        except DamagedError as error:
            self.damage.append(error)
            return self._guessed_manifest()
        for name in sorted(self.members.keys() - found.members):
            self._refuse(name, "the manifest does not list it")
        if self._twins:
            self.damage.append(DamagedError(f"{self._twins} member(s) have the name of another", subject=self.label))
        return found

    def _refuse(self, name: str, cause: str) -> None:
        self.damage.append(DamagedError(f"{self.label}/{name}: {cause}, so it is left out"))

    def _manifest_bytes(self) -> bytes:
        if not (member := self.members.get(manifest.NAME)):
            raise DamagedError("it is lost, so nothing tells what else is")
        packed = min(member.packed_size, member.end - member.offset)
        if member.size > (limit := manifest.limit_for(packed)):
            raise DamagedError(f"it would inflate to {member.size:,} bytes, over the limit of {limit:,}")
        return b"".join(members.content(self.ranges, member))

    def _guessed_manifest(self) -> Manifest:
        guessed = Manifest(is_guessed=True)
        for member in (member for member in self.members.values() if member.name != manifest.NAME):
            path, kind = member.name.removesuffix("/"), members.kind_of(member)
            entry = Entry(path, "file", stat.S_IMODE(member.mode) or 0o644, size=member.size, member=member.name)
            if not is_below_the_top(path):
                self._refuse(member.name, "it would lie outside the folder")
            elif kind == "record":
                guessed.records.append(PackedRecord(member.name, member.size, "", False, ()))
            elif kind == "folder":
                guessed.entries[path] = entry._replace(kind="folder", mode=entry.mode | 0o700, size=0)
            elif kind == "link" and member.size <= _LONGEST_TARGET:
                try:
                    target = os.fsdecode(b"".join(self.unlisted(member).buffers()))
                    guessed.entries[path] = entry._replace(kind="link", size=0, target=target)
                except DamagedError as error:
                    self.damage.append(error)
            else:
                guessed.entries[path] = entry
        return guessed
