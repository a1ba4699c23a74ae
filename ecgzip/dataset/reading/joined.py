"""Several packs or folders as one store, which is how an archive grows past one file."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any

from ecgzip.dataset.pack.manifest import Manifest, PackedRecord
from ecgzip.dataset.stores import Content, Store
from ecgzip.errors import NotListed, UsageError
from ecgzip.system.identity import sha256_of_stream


class JoinedStore(Store):
    def __init__(self, stores: Sequence[Store]) -> None:
        super().__init__()
        self._stores, self.label = stores, ", ".join(store.label for store in stores)
        self.is_remote = any(store.is_remote for store in stores)
        self._owners, self._records = dict[str, Store](), dict[str, PackedRecord]()
        for store in stores:
            for name in store.records.keys() & self._owners.keys():
                cause = f"both {self._owners[name].label} and {store.label} have the record '{name}'"
                raise UsageError(cause, "open them one by one, or merge them with pack --exclude")
            self._owners |= dict.fromkeys(store.records, store)
            self._records |= store.records

    @property
    def records(self) -> Mapping[str, PackedRecord]:
        return self._records

    @property
    def manifest(self) -> Manifest:
        return Manifest(records=list(self._records.values()), is_guessed=True)

    @property
    def paths(self) -> list[Path]:
        return [path for store in self._stores for path in store.paths]

    @property
    def files(self) -> list[str]:
        return sorted({path for store in self._stores for path in store.files})

    def content(self, record: PackedRecord) -> Content:
        return self._owners[record.name].content(record)

    def key(self, member: str) -> Path:
        return Path(member)

    def open_file(self, path: str) -> IO[bytes]:
        """Several may have a file, such as a licence, but only with the same bytes."""
        found = []
        for store in self._stores:
            try:
                found.append((store, store.open_file(path)))
            except NotListed:
                continue
        if not found:
            raise NotListed(f"none holds a file '{path}'", subject=self.label)
        if len(found) > 1 and len({sha256_of_stream(stream) for _, stream in found}) > 1:
            labels = ", ".join(store.label for store, _ in found)
            raise UsageError(f"they have '{path}' with different bytes", "open one of them by itself", subject=labels)
        found[0][1].seek(0)
        return found[0][1]

    def close(self) -> None:
        for store in self._stores:
            store.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return JoinedStore, (self._stores,)
