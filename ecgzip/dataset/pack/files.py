"""Opens one original file of a pack for reading."""

import posixpath
import shutil
import tempfile
from pathlib import Path
from typing import IO

from ecgzip.dataset.pack.reader import Pack, spool
from ecgzip.errors import NotListed, UsageError
from ecgzip.record.decode import Request, decode_record
from ecgzip.system.streams import reported

_MOST_LINKS = 40


def open_original(pack: Pack, asked: str) -> IO[bytes]:
    manifest, path = pack.manifest, asked
    for _ in range(_MOST_LINKS):
        if (entry := manifest.entries.get(path)) and entry.kind == "link":
            path = posixpath.normpath(posixpath.join(posixpath.dirname(path), entry.target))
    if not entry or entry.kind != "file":
        raise NotListed(f"it holds no file '{asked}'", subject=pack.label)
    if entry.member:
        return pack.stored(entry).copy()
    record = next((record for record in manifest.records if record.exact and path in record.files), None)
    if not record:
        raise UsageError(
            f"{asked} is in a record that is not exact", "read that record, or decode it", subject=pack.label
        )
    stored, copy = pack.stored(record), spool()
    with reported(stored.label), tempfile.TemporaryDirectory() as folder:
        proof = manifest.proof_of(record, stored.label, [path])
        with decode_record(stored.as_record(), Path(folder), Request(), proof=proof).outputs[0].open("rb") as stream:
            shutil.copyfileobj(stream, copy)
    copy.seek(0)
    return copy
