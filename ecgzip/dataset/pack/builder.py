"""Writes a pack from arrays and files, one at a time."""

import contextlib
import os
import posixpath
import shutil
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any, Self, Unpack, cast

from ecgzip.codec.options import Options
from ecgzip.dataset.pack.create import Packed
from ecgzip.dataset.pack.manifest import Manifest
from ecgzip.dataset.pack.parts import Part, proven_part
from ecgzip.dataset.pack.reader import spool
from ecgzip.dataset.pack.replacing import opened_earlier, replace_pack
from ecgzip.dataset.pack.workspace import locked_workspace, temporary_path
from ecgzip.dataset.pack.writer import write_pack
from ecgzip.dataset.tree import ROOT, beside, in_order, is_below_the_top, parent_of
from ecgzip.errors import EcgzipWarning, UsageError, WrongType
from ecgzip.formats.discovery import SUFFIX
from ecgzip.formats.patient_data import patient_kind
from ecgzip.record.arguments import checked, is_path
from ecgzip.record.encode import EncodeRequest, encode_record
from ecgzip.record.inputs import Input
from ecgzip.system.identity import Entry, folded_name, sha256_of_stream
from ecgzip.system.names import stays_inside
from ecgzip.system.streams import reported, writing

_OF_AN_ARRAY = ("fs", "gain", "names", "units", "comments", "channels_first")


class PackBuilder:
    """What `create_pack` returns. The pack appears when its `with` block ends, and only if nothing was raised.

    Attributes
    ----------
    result : Packed or None
        The outcome, once the block has ended.
    """

    def __init__(self, target: Path, options: Options, force: bool) -> None:
        self.result: Packed | None = None
        self._target, self._options, self._force = target, options, force
        self._entries = {ROOT: Entry(ROOT, "folder", 0o755)}
        self._taken: dict[str, str] = {}  # each path and record's name, by how a file system may fold it
        self._records, self._files = dict[str, Part](), dict[str, Part]()
        self._inputs: list[Path] = []
        self._waiting: IO[bytes] | None = None

    def __enter__(self) -> Self:
        self._session = self._open()
        self._session.__enter__()
        return self

    def __exit__(self, *outcome: Any) -> None:
        self._session.__exit__(*outcome)

    @contextlib.contextmanager
    def _open(self) -> Iterator[None]:
        """Everything waits in one file of the workspace, since a pack's members depend on its whole listing."""
        with locked_workspace(self._target, 0o700) as workspace, opened_earlier(self._target) as earlier:
            if earlier.exists and not self._force:
                raise earlier.refusal(earlier.lost_by({}, lambda _: False)).replace(
                    remedy="pass force=True to replace it"
                )
            self._path = temporary_path(workspace)
            with writing(str(self._path)):
                self._waiting = self._path.open("wb")
            try:
                yield
                with writing(str(self._path)):
                    self._waiting.flush()
            finally:
                waiting, self._waiting = self._waiting, None
                with contextlib.suppress(OSError):
                    waiting.close()
            done = replace_pack(earlier, partial(self._write, workspace), self._inputs, self._force, False)
        self.result = Packed.of(self._target, done, [])

    def _write(self, workspace: Path, stream: IO[bytes]) -> Manifest:
        entries, options = list(in_order(self._entries).values()), cast(dict[str, Any], self._options)
        return write_pack(
            stream,
            self._target,
            entries,
            self._records,
            workspace,
            lambda at: self._files[at].buffers(workspace),
            options,
        )

    @checked
    def add(self, name: str | os.PathLike[str], record: Input, **options: Unpack[Options]) -> None:
        """Compress one record into the pack. It decodes as a WFDB record. Notes are issued as `EcgzipWarning`.

        Parameters
        ----------
        name : str
            Its path in the pack, such as "exams/17".
        record : array, Recording or wfdb.Record
            An array has a column for each channel. Integers are ADC units, and floats physical values.
        **options
            `fs`, `gain`, `names`, `units`, `comments` and `channels_first`, as for `compress`.

        Raises
        ------
        UsageError
            If the name is taken or is no relative path, or the array is refused as by `compress`. The pack is then as
            it was, so the block may catch the error and go on.
        """
        path = self._new_path(name)
        if is_path(record) or hasattr(record, "read"):
            raise WrongType("add takes a record in memory", "add_file keeps a file, and ecgzip.pack a whole folder")
        if others := [key for key, value in options.items() if value is not None and key not in _OF_AN_ARRAY]:
            raise UsageError(f"add takes no {others[0]}", "give the targets to create_pack, for all records")
        request = EncodeRequest(options=self._options | options, name=posixpath.basename(path), label=path)
        with writing(str(self._path)), spool() as stream:
            notes = encode_record(record, stream, request).notes
            part, sizes = proven_part(stream, path, 1)
            files = {beside(path, file): sizes[file] for file in part.outputs}
            self._refuse_taken([path + SUFFIX, *files])
            part = self._keep(stream, replace(part, name=path))
        self._list([path + SUFFIX], [Entry(file, "file", size=size) for file, size in files.items()])
        self._records[next(iter(files))] = part
        for note in notes:
            warnings.warn(note, EcgzipWarning, stacklevel=3)

    @checked
    def add_file(self, name: str | os.PathLike[str], content: str | os.PathLike[str] | bytes) -> None:
        """Put any other file into the pack as it is, such as a table of labels.

        Parameters
        ----------
        name : str
            Its path in the pack.
        content : path or bytes
            The file to copy, or its bytes.

        Raises
        ------
        UsageError
            If the name is taken or is no relative path, or if the pack has no metadata and the file is of a kind that
            may name a patient.
        InputError
            If the file cannot be read.
        """
        self._refuse_taken([path := self._new_path(name)])
        with reported(path), spool() as stream:
            if isinstance(content, bytes | bytearray | memoryview):
                stream.write(content)
            elif is_path(content):
                with Path(content).open("rb") as source:
                    shutil.copyfileobj(source, stream)
                self._inputs.append(Path(content).absolute())
            else:
                raise WrongType(f"content must be a path or bytes, not {type(content).__name__}")
            size, _ = stream.tell(), stream.seek(0)
            if "metadata" in self._options and (kind := patient_kind(stream)):
                cause = f"it is {kind}, which may name a patient, and this pack is to have no metadata"
                raise UsageError(cause, "leave it out", subject=path)
            stream.seek(0)
            self._files[path] = self._keep(stream, Part({}, {}, size, sha256_of_stream(stream), True))
        self._list([], [Entry(path, "file", size=size)])

    def _new_path(self, name: str | os.PathLike[str]) -> str:
        if not self._waiting:
            raise UsageError("it is not open", "add to it inside its `with` block", subject=self._target)
        path = name if isinstance(name, str) else Path(name).as_posix()
        if not is_below_the_top(path) or not stays_inside(path):
            raise UsageError(
                f"'{path}' is not a path inside the pack", "use one such as exams/17", subject=self._target
            )
        return path

    def _refuse_taken(self, paths: list[str]) -> None:
        """Also names that differ only in case, which could not both be restored everywhere."""
        for path in paths:
            folder = parent_of(path)
            other = self._taken.get(folded_name(path))
            while not other and folder not in self._entries:
                other, folder = self._taken.get(folded_name(folder)), parent_of(folder)
            if other or self._entries[folder].kind != "folder":
                cause = f"{path} would meet {other or folder}, which it has already"
                raise UsageError(cause, "choose another name", subject=self._target)

    def _keep(self, stream: IO[bytes], part: Part) -> Part:
        assert self._waiting
        stream.seek(0)
        with writing(str(self._path)):
            offset = self._waiting.tell()
            shutil.copyfileobj(stream, self._waiting)
        return replace(part, file=self._path.name, offset=offset)

    def _list(self, names: list[str], entries: list[Entry]) -> None:
        for entry in entries:
            while entry.path not in self._entries:
                self._entries[entry.path] = entry
                names.append(entry.path)
                entry = Entry(parent_of(entry.path), "folder", 0o755)
        self._taken |= {folded_name(name): name for name in names}
