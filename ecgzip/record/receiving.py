"""How an input reaches its output. Files must not change meanwhile; of a feed, nothing received may be lost."""

import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import IO, TypeVar

from ecgzip.errors import EcgzipError, InputError
from ecgzip.model.record import Block, Items, Source
from ecgzip.system.identity import Stamps, changed
from ecgzip.system.outputs import Output, Taken, write_stream
from ecgzip.system.staging import Journal, Staging
from ecgzip.system.streams import CutShort, is_interrupted, is_special, reported

T = TypeVar("T")


def fail_if_input_changes(source: Source, stamps: Stamps, has_same_bytes: Callable[[], bool]) -> Source:
    """A source that raises after its last item if its files have changed, so that its output is never finished."""

    def items(start: int, stop: int | None) -> Items:
        yield from source.items(start, stop)
        with reported(source.label):
            if not stamps.check() and not has_same_bytes():
                raise changed(source.label)

    return replace(source, items=items)


class Receiver:
    """Writes the output of one input. A feed's fault ends the feed, and is raised once its output is finished."""

    def __init__(self, given: object, source: Source, output: Output) -> None:
        """`source` is what `given` was opened as. A stream that can seek is no feed, since it can be read again."""
        self._input, self._given, self._output = given, source, output
        self._is_feed = source.live and not getattr(given, "seekable", lambda: False)()
        self.path = Path(output) if isinstance(output, str | os.PathLike) and not is_special(Path(output)) else None
        self.source = replace(source, items=self._items) if self._is_feed else source
        self._frames = 0
        self._fault: InputError | None = None
        self._journal: Journal | None = None

    def write(self, write: Callable[[IO[bytes]], T], force: bool, taken: Taken | None) -> T:
        source, path = self._given, self.path
        if path is None:
            result = write_stream(self._output, write)
        elif not self._is_feed:
            with Staging(path.parent, source.paths, force, taken.check if taken else None) as staging:
                result = write(staging.open(path.name))
        else:
            result = self._write_journal(write, path, Journal(path.parent, source.paths, force))
        if self._fault and not is_interrupted(self._input):
            raise self._fault.with_advice(f"{path or 'the output'} holds the {self._frames:,} whole frames before that")
        if is_interrupted(self._input):
            source.note(
                f"interrupted; {path or 'the output'} is finished with the {self._frames:,} whole frames received"
            )
        return result

    def _write_journal(self, write: Callable[[IO[bytes]], T], path: Path, journal: Journal) -> T:
        self._journal, journal.keep = journal, bool(self._frames)
        try:
            with journal:
                result = write(journal.open(path.name))
                if self._fault and not isinstance(self._fault, CutShort):
                    raise self._fault
        except EcgzipError as error:
            if not (kept := journal.kept):
                raise
            raise error.with_advice(f"what was received is in {kept}, which decode --salvage reads") from error
        return result

    def _items(self, start: int, stop: int | None) -> Items:
        try:
            for item in self._given.items(start, stop):
                if isinstance(item, Block):
                    self._frames = item.start + item.frames
                    if self._journal:
                        self._journal.keep = True
                yield item
        except InputError as error:
            # Whoever reads a stream that we write must see that it went wrong, so that one is not finished.
            if not self._frames or not (self.path or isinstance(error, CutShort)):
                raise
            self._fault = error
        if not self._frames and is_interrupted(self._input):
            raise InputError(
                "interrupted before its first whole frame, so nothing is written", subject=self._given.label
            )
