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
    """Read a record as `wfdb.rdrecord` does. What is needed of it is decoded to a temporary folder, for wfdb to read.

    Parameters
    ----------
    record_name : str or path
        PACK/NAME, a record that exists as an .ecgz file, or anything that wfdb takes.
    sampfrom, sampto : int, optional
        The first frame, counted from 0, and the frame before which to stop. The whole record by default.
    channels : list of int, optional
        Channel numbers, counted from 0. All channels by default.
    physical : bool
        Whether to give physical values in `p_signal`, or else ADC units in `d_signal`.
    pn_dir : str, optional
        A PhysioNet directory. If it is given, the call goes to wfdb itself.
    *more, **options
        wfdb's other arguments, such as `m2s`, `smooth_frames` and `return_res`.

    Returns
    -------
    wfdb.Record or wfdb.MultiRecord
        What wfdb gives for the decoded files.

    Raises
    ------
    FileNotFoundError
        If there is no such record.
    DamagedError, UnsupportedError
        If the compressed record is damaged, or a newer ecgzip wrote it.
    """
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
    """Read a record's physical values as `wfdb.rdsamp` does.

    An exact WFDB record with a plain header is decoded straight into the result. Any other is read as by `rdrecord`.

    Parameters
    ----------
    record_name : str or path
        PACK/NAME, a record that exists as an .ecgz file, or anything that wfdb takes.
    sampfrom, sampto : int, optional
        The first frame, counted from 0, and the frame before which to stop. The whole record by default.
    channels : list of int, optional
        Channel numbers, counted from 0. All channels by default.
    pn_dir : str, optional
        A PhysioNet directory. If it is given, the call goes to wfdb itself.
    channel_names : list of str, optional
        The names of the channels to read, in place of `channels`.
    warn_empty : bool
        Whether wfdb warns if no channel is read.
    return_res : int
        The bits of each float: 64, 32 or 16.

    Returns
    -------
    signals : numpy.ndarray
        The values in the record's units, with a column for each channel. An invalid sample is NaN.
    fields : dict
        wfdb's description of them, with keys such as "fs", "units" and "sig_name".

    Raises
    ------
    FileNotFoundError
        If there is no such record.
    DamagedError, UnsupportedError
        If the compressed record is damaged, or a newer ecgzip wrote it.
    """
    arguments = sampfrom, sampto, channels, pn_dir, channel_names, warn_empty, return_res
    if pn_dir is not None or not (record := find_record(record_name)):
        return _wfdb().rdsamp(record_name, *arguments)
    if channel_names is None and (found := record.plain_samples(sampfrom, sampto, channels, return_res)):
        return found
    with record.as_files(sampfrom, sampto) as name:
        return _wfdb().rdsamp(name, *arguments)


def rdheader(record_name: Name, pn_dir: str | None = None, rd_segments: bool = False) -> Any:
    """Read a record's header as `wfdb.rdheader` does.

    Parameters
    ----------
    record_name : str or path
        PACK/NAME, a record that exists as an .ecgz file, or anything that wfdb takes.
    pn_dir : str, optional
        A PhysioNet directory. If it is given, the call goes to wfdb itself.
    rd_segments : bool
        Whether to read the headers of a multi-segment record's segments too.

    Returns
    -------
    wfdb.Record or wfdb.MultiRecord
        The header's fields, without samples.

    Raises
    ------
    FileNotFoundError
        If there is no such record.
    DamagedError, UnsupportedError
        If the compressed record is damaged, or a newer ecgzip wrote it.
    """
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
    """Read an annotation file as `wfdb.rdann` does.

    Parameters
    ----------
    record_name : str or path
        PACK/NAME, a record that exists as an .ecgz file, or anything that wfdb takes.
    extension : str
        The suffix of the annotation file, such as "atr".
    sampfrom, sampto : int, optional
        The lowest and the highest sample number of the annotations to read. All of them by default.
    shift_samps : bool
        Whether to count the sample numbers from `sampfrom`.
    pn_dir : str, optional
        A PhysioNet directory. If it is given, the call goes to wfdb itself.
    *more, **options
        wfdb's other arguments, such as `return_label_elements`.

    Returns
    -------
    wfdb.Annotation
        What wfdb gives for the decoded file.

    Raises
    ------
    FileNotFoundError
        If there is no such record or annotation file.
    DamagedError, UnsupportedError
        If the compressed record is damaged, or a newer ecgzip wrote it.
    """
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
