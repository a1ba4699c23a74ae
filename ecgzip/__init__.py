"""gzip for ECG records: byte-exact by default, lossy within a promised error on request."""

import sys
from importlib import import_module
from importlib.machinery import EXTENSION_SUFFIXES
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
from ecgzip.system.version import __version__ as __version__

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
    "Packed",
    "Recording",
    "Signal",
    "UnsupportedError",
    "UsageError",
    "compress",
    "decode",
    "decode_all",
    "decompress",
    "encode",
    "encode_all",
    "open",
    "open_collection",
    "pack",
    "plot",
]

_native = find_spec("ecgzip.system.native")
if not (_native and _native.origin and _native.origin.endswith(tuple(EXTENSION_SUFFIXES))):
    raise ImportError(
        f"ecgzip's kernels are not compiled in {__path__[0]}; "
        "run `pip install -e .` in the checkout, or leave it to use an installed copy"
    )

if TYPE_CHECKING:
    from ecgzip.api import (
        Archive,
        Decoded,
        Encoded,
        Options,
        Recording,
        Signal,
        compress,
        decode,
        decompress,
        encode,
        open,
    )
    from ecgzip.dataset.batch import Batch, decode_all, encode_all
    from ecgzip.dataset.collection import Collection, open_collection
    from ecgzip.dataset.pack.create import Packed, pack
    from ecgzip.model.annotations import Labels
    from ecgzip.model.measures import Errors
    from ecgzip.pictures import plot
else:

    def __getattr__(name: str) -> object:
        # Loaded on first use, so that the command can set up NumPy's threads before it is imported.
        if name in __all__:
            module = {
                "Batch": "dataset.batch",
                "Errors": "model.measures",
                "Labels": "model.annotations",
                "plot": "pictures",
            }
            module |= dict.fromkeys(["decode_all", "encode_all"], "dataset.batch")
            module |= dict.fromkeys(["Collection", "open_collection"], "dataset.collection")
            module |= dict.fromkeys(["Packed", "pack"], "dataset.pack.create")
            return getattr(import_module(f"ecgzip.{module.get(name, 'api')}"), name)
        raise AttributeError(f"module 'ecgzip' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]

    # A pickle names a class by its module. These are the modules that public classes had in an earlier release.
    for _former in ("records", "records.model", "encoder", "measures", "options"):
        _stand_in = sys.modules[f"ecgzip.{_former}"] = ModuleType(f"ecgzip.{_former}")
        _stand_in.__getattr__ = __getattr__
