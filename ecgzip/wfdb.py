"""wfdb-python's reading functions, for records that lie in a pack or exist only as an .ecgz file.

Change `import wfdb` to `import ecgzip.wfdb as wfdb`, and name a record as `PACK/NAME`. `rdrecord`, `rdsamp`,
`rdheader` and `rdann` take wfdb's arguments and return wfdb's own objects. Any other path, and any other name, goes to
wfdb itself. A lossy, EDF or hospital record reads as its WFDB decode would.
"""

import os
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from ecgzip.dataset.reading.for_wfdb import find_record

Name = str | os.PathLike[str]


def rdrecord(
    record_name: Name,
    sampfrom: int = 0,
    sampto: int | None = None,
    channels: Sequence[int] | None = None,
    physical: bool = True,
    pn_dir: str | None = None,
    *more: Any,
    **options: Any,
) -> Any:
    """Read a record as `wfdb.rdrecord` does, with the same arguments. Returns a `wfdb.Record` or `wfdb.MultiRecord`."""
    arguments = (sampfrom, sampto, channels, physical, pn_dir, *more)
    if pn_dir is not None or not (record := find_record(record_name)):
        return _wfdb().rdrecord(record_name, *arguments, **options)
    with record.as_files(sampfrom, sampto) as name:
        return _wfdb().rdrecord(name, *arguments, **options)


def rdsamp(
    record_name: Name,
    sampfrom: int = 0,
    sampto: int | None = None,
    channels: Sequence[int] | None = None,
    pn_dir: str | None = None,
    channel_names: Sequence[str] | None = None,
    warn_empty: bool = False,
    return_res: int = 64,
) -> Any:
    """Read a record as `wfdb.rdsamp` does. Returns its physical values, a column for each channel, and its fields."""
    arguments = sampfrom, sampto, channels, pn_dir, channel_names, warn_empty, return_res
    if pn_dir is not None or not (record := find_record(record_name)):
        return _wfdb().rdsamp(record_name, *arguments)
    if channel_names is None and (found := record.plain_samples(sampfrom, sampto, channels, return_res)):
        return found
    with record.as_files(sampfrom, sampto) as name:
        return _wfdb().rdsamp(name, *arguments)


def rdheader(record_name: Name, pn_dir: str | None = None, rd_segments: bool = False) -> Any:
    """Read a header as `wfdb.rdheader` does. Returns a `wfdb.Record` or `wfdb.MultiRecord` without samples."""
    if pn_dir is not None or not (record := find_record(record_name)):
        return _wfdb().rdheader(record_name, pn_dir, rd_segments)
    with record.as_files(only=".hea") as name:
        return _wfdb().rdheader(name, None, rd_segments)


def rdann(
    record_name: Name,
    extension: str,
    sampfrom: int = 0,
    sampto: int | None = None,
    shift_samps: bool = False,
    pn_dir: str | None = None,
    *more: Any,
    **options: Any,
) -> Any:
    """Read an annotation file as `wfdb.rdann` does, with the same arguments. Returns a `wfdb.Annotation`."""
    arguments = (extension, sampfrom, sampto, shift_samps, pn_dir, *more)
    if pn_dir is not None or not (record := find_record(record_name, extension)):
        return _wfdb().rdann(record_name, *arguments, **options)
    with record.as_files(only=f".{extension}") as name:
        return _wfdb().rdann(name, *arguments, **options)


def _wfdb() -> Any:
    """It takes half a second to import, which `rdsamp` can often do without."""
    return import_module("wfdb")


def __getattr__(name: str) -> Any:
    if name.startswith("__") and name != "__version__":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_wfdb(), name)


def __dir__() -> list[str]:
    return dir(_wfdb())
