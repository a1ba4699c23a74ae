"""The public functions. Each checks its arguments, and then calls a folder below.

They import what they need when they are called, so that a command starts quickly.
"""

from __future__ import annotations

import io
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Unpack, cast

from ecgzip.codec.options import Channels, Options, Time, make_plan, seconds
from ecgzip.errors import DamagedError, EcgzipWarning, UsageError, WrongType
from ecgzip.formats.table import format_named
from ecgzip.record.arguments import checked, is_path
from ecgzip.system.names import is_url

if TYPE_CHECKING:
    from ecgzip.codec.decoder import Compressed
    from ecgzip.codec.encoder import Encoded
    from ecgzip.dataset.finding import Inputs
    from ecgzip.dataset.jobs import Batch
    from ecgzip.dataset.pack.builder import PackBuilder
    from ecgzip.dataset.pack.create import Packed
    from ecgzip.dataset.reading.collection import Collection
    from ecgzip.dataset.verdict import Verdict
    from ecgzip.record.archive import Archive
    from ecgzip.record.decode import Decoded
    from ecgzip.record.inputs import Input
    from ecgzip.record.recording import Recording
    from ecgzip.system.outputs import Output
    from ecgzip.system.workers import Progress


@checked
def encode(
    record: Input,
    output: Output | None = None,
    *,
    force: bool = False,
    resume: bool = False,
    jobs: int = 1,
    progress: Progress | None = None,
    **options: Unpack[Options],
) -> Encoded:
    """Compress one record. Without a target, such as `max_error`, it is lossless.

    Parameters
    ----------
    record : path, binary stream, array, Recording or wfdb.Record
        The record. A WFDB record is named with or without `.hea`, and one in a pack as PACK/NAME. An array needs `fs`.
    output : path or binary stream, optional
        A file, a folder or a stream. By default it is `NAME.ecgz` beside the record.
    force : bool
        Overwrite an output that has other bytes.
    resume : bool
        Do nothing if the output was made from the same files with the same options.
    jobs : int
        How many threads may work on the record's blocks.
    progress : callable, optional
        It is called with the frames that are done and their total.
    **options
        The targets and the other flags of `ecgzip encode`. `help(ecgzip.Options)` describes each.

    Returns
    -------
    Encoded
        The size, the ratio and each channel's errors.

    Raises
    ------
    InputError
        If the record cannot be read.
    OutputError
        If the output cannot be written, or exists with other bytes.
    UsageError
        If the options are wrong, or the target cannot be promised.
    """
    from ecgzip.dataset.members import resolved, split_pack_path
    from ecgzip.record.encode import EncodeRequest, encode_record

    request = EncodeRequest(options=options, force=force, resume=resume, threads=jobs)
    if not (member := split_pack_path(record)):
        return encode_record(record, output, request, progress=progress)
    from ecgzip.record.decode import as_input
    from ecgzip.system.identity import is_one_file
    from ecgzip.system.staging import over_an_input

    if isinstance(output, str | os.PathLike) and is_one_file(Path(output), Path(member[0])):
        raise over_an_input(output)
    with as_input(resolved(record)) as restored:
        return encode_record(restored, _beside(member[0]) if output is None else output, request, progress=progress)


@checked
def decode(
    file: Compressed,
    output: Output | None = None,
    *,
    format: str | None = None,
    channels: Channels | None = None,
    start: Time | None = None,
    stop: Time | None = None,
    salvage: bool = False,
    force: bool = False,
    jobs: int = 1,
    only: str | Sequence[str] | None = None,
    progress: Progress | None = None,
) -> Decoded:
    """Restore a record's files from an .ecgz file, or a folder from its pack.

    Parameters
    ----------
    file : path, URL, bytes or binary stream
        An .ecgz file, a pack, or PACK/NAME for one record of a pack.
    output : path or binary stream, optional
        A folder, a file or a stream. By default a record is written beside its file, and `NAME.zip` to `NAME`.
    format : str, optional
        The format to write, such as "csv". By default it is the output's suffix, or else the format that came in.
    channels : list of str or int, optional
        Channel names or numbers, in the order wanted. All channels by default.
    start, stop : float or str, optional
        The span to write, in seconds or as text such as "5min".
    salvage : bool
        Recover what is undamaged, mark the rest invalid, and name the damage in the result instead of raising it.
    force : bool
        Overwrite outputs that have other bytes.
    jobs : int
        How many cores to use.
    only : str or list of str, optional
        Glob patterns that choose among the records, files and folders of a pack.
    progress : callable, optional
        It is called with the frames, or for a pack the members, that are done and their total.

    Returns
    -------
    Decoded
        The files that were written.

    Raises
    ------
    DamagedError
        If the file is damaged. For a pack, any error is raised once all the sound members are in place.
    UnsupportedError
        If a newer ecgzip wrote it.
    OutputError
        If an output cannot be written, exists with other bytes, or cannot hold the record.
    """
    from ecgzip.dataset.members import is_store, resolved, split_pack_path
    from ecgzip.record.decode import Request, decode_record

    format_named(format)
    request = Request(format=format, channels=channels, start=start, stop=stop, salvage=salvage, force=force, jobs=jobs)
    if is_store(file):
        from ecgzip.dataset.decoding import as_one, decode_store
        from ecgzip.dataset.jobs import Workers

        batch = decode_store([cast(str, file)], output, _patterns(only), request, Workers(jobs, None, progress))
        return as_one(batch, salvage)
    if only is not None:
        raise UsageError("--only chooses among the records of a pack or a folder", "this is one record")
    if output is None:
        output = _beside((split_pack_path(file) or [file])[0])
    return decode_record(resolved(file), output, request, progress=progress)


def _beside(file: object) -> Path:
    if not isinstance(file, str | os.PathLike) or is_url(file):
        raise UsageError("a stream or a URL has no place on disk, so say where the output goes")
    return Path(file).parent


@checked
def open(file: Compressed) -> Archive:
    """Open one compressed record, to read its samples or to inspect it.

    Parameters
    ----------
    file : path, URL, bytes or binary stream
        An .ecgz file, or PACK/NAME for one record of a pack.

    Returns
    -------
    Archive
        Use it in a `with` block.

    Raises
    ------
    InputError
        If the file cannot be read.
    DamagedError, UnsupportedError
        If its description is damaged, or a newer ecgzip wrote it.
    """
    from ecgzip.dataset.members import resolved
    from ecgzip.record.archive import Archive

    return Archive(resolved(file), resolved)


@checked
def compress(record: Input, **options: Unpack[Options]) -> bytes:
    """Compress one record in memory. Its notes are issued as `EcgzipWarning`.

    Parameters
    ----------
    record : array, Recording, wfdb.Record, path or binary stream
        An array has a column for each channel, and needs `fs`. Integers are ADC units, and floats physical values.
    **options
        As for `encode`.

    Returns
    -------
    bytes
        The content of an .ecgz file.

    Raises
    ------
    InputError, UsageError
        As for `encode`.
    """
    stream = io.BytesIO()
    for note in encode(record, stream, **options).notes:
        warnings.warn(note, EcgzipWarning, stacklevel=3)
    return stream.getvalue()


@checked
def decompress(data: Compressed) -> Recording:
    """Read all the samples of one compressed record.

    Parameters
    ----------
    data : bytes, path, URL or binary stream
        An .ecgz file.

    Returns
    -------
    Recording
        Its `samples` are in ADC units, and its `physical` values in the signals' units.

    Raises
    ------
    DamagedError, UnsupportedError
        If it is damaged, or a newer ecgzip wrote it.
    """
    with open(data) as archive:
        return archive.read()


@checked
def encode_all(
    inputs: Inputs,
    output: str | os.PathLike[str] | None = None,
    *,
    force: bool = False,
    resume: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **options: Unpack[Options],
) -> Batch[Encoded]:
    """Compress many records, each to an .ecgz file. A record that fails does not stop the others.

    Parameters
    ----------
    inputs : path or list of paths
        Records, and folders that hold records at any depth.
    output : path, optional
        The folder in which the inputs are mirrored. By default each file is written beside its record.
    force, resume, **options
        As for `encode`.
    jobs : int
        How many processes to use. They never run the calling script, so it needs no `__main__` guard.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers are used instead.
    progress : callable, optional
        It is called with the records that are done and their total.

    Returns
    -------
    Batch of Encoded
        The result or the error for each record, and the files that belong to none.

    Raises
    ------
    UsageError
        If the options are wrong.
    """
    from ecgzip.dataset.encoding import encode_records
    from ecgzip.dataset.finding import paths_of
    from ecgzip.dataset.jobs import Workers

    make_plan(options)
    return encode_records(paths_of(inputs), output, options, force, resume, Workers(jobs, scheduler, progress))


@checked
def decode_all(
    inputs: Inputs,
    output: str | os.PathLike[str] | None = None,
    *,
    format: str | None = None,
    channels: Channels | None = None,
    start: Time | None = None,
    stop: Time | None = None,
    salvage: bool = False,
    force: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    only: str | Sequence[str] | None = None,
) -> Batch[Decoded]:
    """Restore many records. A record that fails does not stop the others.

    Parameters
    ----------
    inputs : path, URL or list of paths
        One pack, the URL of a pack or a folder, or any number of .ecgz files and folders of them.
    output : path, optional
        The folder in which the inputs are mirrored. By default it is as for `decode`.
    format, channels, start, stop, salvage, force, only
        As for `decode`. They apply to each record.
    jobs, scheduler, progress
        As for `encode_all`.

    Returns
    -------
    Batch of Decoded
        The result or the error for each record, and for each other member of a pack.

    Raises
    ------
    UsageError
        If the options are wrong.
    DamagedError, UnsupportedError
        If a pack cannot be opened at all.
    """
    from ecgzip.dataset.decoding import decode_store
    from ecgzip.dataset.finding import paths_of
    from ecgzip.dataset.jobs import Workers
    from ecgzip.record.decode import Request

    format_named(format)
    start, stop = seconds(start), seconds(stop)
    request = Request(format=format, channels=channels, start=start, stop=stop, salvage=salvage, force=force)
    return decode_store(paths_of(inputs), output, _patterns(only), request, Workers(jobs, scheduler, progress))


@checked
def pack(
    folder: Inputs,
    output: str | os.PathLike[str],
    *,
    force: bool = False,
    resume: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    add: bool = False,
    only: str | Sequence[str] | None = None,
    exclude: str | Sequence[str] | None = None,
    **options: Unpack[Options],
) -> Packed:
    """Put the contents of folders and packs into one ZIP file. Without a target, it decodes to the same bytes.

    Parameters
    ----------
    folder : path or list of paths
        The sources, each a folder or a pack. They are laid over one top folder.
    output : path
        The pack, such as "mitdb.zip".
    force : bool
        Overwrite an existing pack, and drop whatever the sources do not have. With `add`, replace only the paths that
        have other content.
    resume : bool
        Reuse the records that an interrupted run, or the existing pack, has encoded. With `force`, the old pack is
        kept under another name if anything is dropped from it.
    jobs, scheduler, progress
        As for `encode_all`.
    add : bool
        Keep everything that `output` holds, and add the sources to it.
    only, exclude : str or list of str, optional
        Glob patterns that choose among the sources' paths. A record always goes with all its files.
    **options
        `algorithm`, `max_error`, `rms`, `prd`, `ratio`, `effort`, `keep_lossless`, `metadata` and `block`, as for
        `encode`. A target makes only the records lossy.

    Returns
    -------
    Packed
        The counts, and whatever was left out or dropped.

    Raises
    ------
    InputError
        If a source cannot be read or changes meanwhile, or two sources have other bytes at one path.
    OutputError
        If the pack cannot be written, is in the way, or is being written by another run.
    DamagedError
        If a source pack is damaged.
    """
    from ecgzip.dataset.finding import paths_of
    from ecgzip.dataset.jobs import Workers
    from ecgzip.dataset.pack.create import PackRequest, pack_sources, plain_options, target_of

    chosen, unwanted = _patterns(only), _patterns(exclude)
    request = PackRequest(
        options=plain_options(options), force=force, resume=resume, add=add, only=chosen, exclude=unwanted
    )
    if not (sources := paths_of(folder)):
        raise UsageError("there is nothing to pack", "give at least one folder or pack")
    return pack_sources(sources, target_of(output), request, Workers(jobs, scheduler, progress))


@checked
def verify(
    place: str | os.PathLike[str],
    against: str | os.PathLike[str] | None = None,
    *,
    jobs: int = 1,
    progress: Progress | None = None,
) -> Verdict:
    """Decode everything in a pack, a folder or a file, and say what deleting the originals would lose.

    Parameters
    ----------
    place : path or URL
        A pack, a folder of .ecgz files, or one .ecgz file.
    against : path, optional
        The folder of the originals. For one file, it may be that record instead. A lossless pack, .ecgz file or
        PACK/NAME may stand for them.
    jobs : int
        How many processes to use.
    progress : callable, optional
        It is called with the members that are done and their total.

    Returns
    -------
    Verdict
        Its `ok` is true if nothing is `missing`, `changed` or `damaged`. `inexact` has the records that do not come
        back byte for byte, and `measured` has the errors of the lossy ones.

    Raises
    ------
    EcgzipError
        If `place` or `against` cannot be read, or the machine fails. Damage is reported, and not raised.
    """
    from ecgzip.dataset.examining import Checks
    from ecgzip.dataset.jobs import Workers
    from ecgzip.dataset.stores import open_store
    from ecgzip.dataset.verdict import Verdict
    from ecgzip.dataset.verifying import raise_if_undecided, reference_path, verify_store

    if not is_path(place):
        raise WrongType(f"place must be a path, not {type(place).__name__}")
    checks = Checks(decode=True, against=reference_path(against))
    try:
        store = open_store([place])
    except DamagedError as error:
        return Verdict(damaged=[error.subject], errors=[error], against=checks.against, is_pack=True)
    with store:
        verdict, _ = verify_store(store, checks, Workers(jobs, None, progress))
        raise_if_undecided(store, verdict)
    return verdict


@checked
def open_collection(place: Inputs) -> Collection:
    """Open many records for reading, without unpacking them.

    Parameters
    ----------
    place : path, URL, or a list of those
        A pack, or a folder of .ecgz files. Several are opened as one collection.

    Returns
    -------
    Collection
        It has every record that the pack's manifest lists. Use it in a `with` block.

    Raises
    ------
    InputError
        If the place cannot be read, or holds no records.
    DamagedError, UnsupportedError
        If a pack's list of records is damaged, or a newer ecgzip wrote it.
    UsageError
        If two of the places have a record of one name.
    """
    from ecgzip.dataset.reading.collection import Collection
    from ecgzip.dataset.stores import open_whole_store

    if isinstance(place, str | os.PathLike):
        return Collection(open_whole_store(place))
    from ecgzip.dataset.finding import paths_of
    from ecgzip.dataset.reading.joined import JoinedStore

    if not (places := paths_of(place)):
        raise UsageError("there is nothing to open", "give at least one pack or folder")
    return Collection(JoinedStore(list(map(open_whole_store, places))))


@checked
def create_pack(output: str | os.PathLike[str], *, force: bool = False, **options: Unpack[Options]) -> PackBuilder:
    """Write a pack from arrays, one record at a time. No record's samples are held once it is added.

    Parameters
    ----------
    output : path
        The pack, such as "exams.zip".
    force : bool
        Replace a file that is there.
    **options
        The targets and other options of `pack`, for all records.

    Returns
    -------
    PackBuilder
        Use it in a `with` block, and call its `add` and `add_file`. An exception in the block leaves no output.

    Raises
    ------
    OutputError
        If the pack cannot be written, or exists.
    """
    from ecgzip.dataset.pack.builder import PackBuilder
    from ecgzip.dataset.pack.create import plain_options, target_of

    return PackBuilder(target_of(output), plain_options(options), force)


def __getattr__(name: str) -> object:
    """The pickles of earlier releases name classes by this module."""
    if name in ("Archive", "Decoded", "Encoded", "Recording"):
        return getattr(sys.modules["ecgzip"], name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def _patterns(given: str | Sequence[str] | None) -> list[str] | None:
    return None if given is None else [given] if isinstance(given, str) else list(given)
