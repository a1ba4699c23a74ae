"""gzip for ECG records: byte-exact by default, lossy within a promised error on request.

`encode` and `decode` work on files, and `compress` and `decompress` in memory. `pack` and `create_pack` put many
records into one ZIP file, and `verify` checks it. `open` and `open_collection` read samples without unpacking, and
`ecgzip.wfdb` does so for scripts that use the wfdb package. Every error derives from `EcgzipError`.
"""

import sys
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING

from ecgzip.errors import (
    CheckError,
    DamagedError,
    EcgzipError,
    EcgzipWarning,
    InputError,
    OutputError,
    UnsupportedError,
    UsageError,
)
from ecgzip.kernels import serve_imports
from ecgzip.version import __version__ as __version__

__all__ = [
    "Archive",
    "Batch",
    "CheckError",
    "Collection",
    "DamagedError",
    "Decoded",
    "EcgzipError",
    "EcgzipWarning",
    "Encoded",
    "Errors",
    "InputError",
    "Labels",
    "Options",
    "OutputError",
    "PackBuilder",
    "Packed",
    "Recording",
    "Signal",
    "UnsupportedError",
    "UsageError",
    "Verdict",
    "compress",
    "create_pack",
    "decode",
    "decode_all",
    "decompress",
    "encode",
    "encode_all",
    "open",
    "open_collection",
    "pack",
    "plot",
    "verify",
]

if not find_spec("ecgzip.kernels.base"):
    raise ImportError(
        f"ecgzip's kernels are not compiled in {__path__[0]}; "
        "run `pip install -e .` in the checkout, or leave it to use an installed copy"
    )
serve_imports()

if TYPE_CHECKING:
    from ecgzip.api import (
        compress,
        create_pack,
        decode,
        decode_all,
        decompress,
        encode,
        encode_all,
        open,
        open_collection,
        pack,
        verify,
    )
    from ecgzip.codec.encoder import Encoded
    from ecgzip.codec.options import Options
    from ecgzip.dataset.jobs import Batch
    from ecgzip.dataset.pack.builder import PackBuilder
    from ecgzip.dataset.pack.create import Packed
    from ecgzip.dataset.reading.collection import Collection
    from ecgzip.dataset.verdict import Verdict
    from ecgzip.model.annotations import Labels
    from ecgzip.model.measures import Errors
    from ecgzip.model.record import Signal
    from ecgzip.pictures import plot
    from ecgzip.record.archive import Archive
    from ecgzip.record.decode import Decoded
    from ecgzip.record.recording import Recording
else:
    _HOMES = {
        "Archive": "record.archive",
        "Batch": "dataset.jobs",
        "Collection": "dataset.reading.collection",
        "Decoded": "record.decode",
        "Encoded": "codec.encoder",
        "Errors": "model.measures",
        "Labels": "model.annotations",
        "Options": "codec.options",
        "PackBuilder": "dataset.pack.builder",
        "Packed": "dataset.pack.create",
        "Recording": "record.recording",
        "Signal": "model.record",
        "Verdict": "dataset.verdict",
        "plot": "pictures",
    }

    def __getattr__(name: str) -> object:
        # Loaded on first use, so that the command can set up NumPy's threads before it is imported.
        if name in __all__:
            return getattr(import_module(f"ecgzip.{_HOMES.get(name, 'api')}"), name)
        raise AttributeError(f"module 'ecgzip' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]

    def _former_name(name: str) -> object:
        if name in ("_InPack", "_Folder"):  # what a Collection of 1.1.0 holds
            return getattr(import_module("ecgzip.dataset.stores"), "PackStore" if name == "_InPack" else "FolderStore")
        return __getattr__(name)

    # A pickle names a class by its module. These are the modules that pickled classes had in an earlier release.
    for _former in (
        *("records", "records.model", "encoder", "measures", "options"),
        *("archive", "batch", "collection", "recording", "packs", "packs.packing", "packs.shelves"),
    ):
        _stand_in = sys.modules[f"ecgzip.{_former}"] = ModuleType(f"ecgzip.{_former}")
        _stand_in.__getattr__ = _former_name
