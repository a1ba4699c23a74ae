"""The one verifier: it checks a store, and compares it with the folder of its originals."""

import contextlib
import filecmp
import os
import posixpath
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from ecgzip.dataset.examining import Checks, Examined, examine_against_packed, examine_file, examine_record
from ecgzip.dataset.jobs import Batch, Job, Workers, run_batch
from ecgzip.dataset.measured import worst_first
from ecgzip.dataset.members import is_store, resolved, split_pack_path
from ecgzip.dataset.pack.manifest import PackedRecord
from ecgzip.dataset.stores import Store, open_whole_store
from ecgzip.dataset.tree import ROOT, Inside, listed, outward_links, parent_of
from ecgzip.dataset.verdict import Verdict
from ecgzip.errors import CheckError, DamagedError, EcgzipError, InputError, UsageError
from ecgzip.system.identity import Entry, is_one_file
from ecgzip.system.names import is_url, url_label
from ecgzip.system.streams import is_special


def verify_store(store: Store, checks: Checks, workers: Workers) -> tuple[Verdict, Batch[Examined]]:
    """Returns the verdict, and the outcome for each member."""
    top, folder = checks.against, _folder_in_its_pack(store)
    if top and is_store(top):
        if store.pack and any(is_one_file(top, path) for path in store.paths):
            raise UsageError("it would be compared with itself", "give the originals, or another copy", subject=top)
        with open_whole_store(top) as reference:
            entries = reference.manifest.entries
            for error in reference.damage:  # it may hold more than its manifest says
                raise error
            return _verified(store, checks, workers, entries, reference)
    if top and folder and (top / folder).is_dir():
        checks = replace(checks, against=(top := top / folder))
    if top and split_pack_path(top) and not store.pack:
        return _verified(store, replace(checks, original=resolved(top)), workers, {})
    present = listed(top, store.paths if store.pack else ()) if top and (store.pack or top.is_dir()) else {}
    return _verified(store, checks, workers, present)


def reference_path(against: str | os.PathLike[str] | None) -> Path | None:
    if against is not None and is_url(against):
        raise UsageError("the originals must be on this machine", "download them", subject=url_label(str(against)))
    return None if against is None else Path(against)


def _folder_in_its_pack(store: Store) -> str:
    """Where records that are named as PACK/NAME lie below the top of their pack."""
    return (split_pack_path(store.folder) or ("", ""))[1]


def _work(store: Store, record: PackedRecord, checks: Checks, reference: Store | None) -> Callable[[], Examined]:
    content = store.content(record)
    given = record, content, store.manifest.proof_of(record, content.label, kept=())
    if not reference or not checks.against:
        return partial(examine_record, *given, checks)
    ours, entries = store.manifest.entries, reference.manifest.entries
    if record.exact or any(path not in entries or entries[path].sha256 != ours[path].sha256 for path in record.files):
        return partial(examine_record, *given, replace(checks, against=None))  # the two manifests tell all
    name = record.name if store.pack else posixpath.join(_folder_in_its_pack(store), record.name)
    theirs, found = reference.manifest.owners.get(record.original if store.pack else name), None
    if theirs := theirs or reference.records.get(name):
        their_content = reference.content(theirs)
        found = their_content, reference.manifest.proof_of(theirs, their_content.label)
    return partial(examine_against_packed, found, *given, checks)


def _verified(
    store: Store, checks: Checks, workers: Workers, present: dict[str, Entry], reference: Store | None = None
) -> tuple[Verdict, Batch[Examined]]:
    """`present` lists the originals, which lie in `reference` if that is a pack."""
    manifest, top = store.manifest, checks.against
    if store.pack and manifest.is_guessed:  # with nothing to tell what it held, a pack is damaged and not different
        checks, present = replace(checks, against=None), {}
    jobs = [Job(store.key(record.member), _work(store, record, checks, reference)) for record in manifest.records]
    for entry in (entry for entry in manifest.entries.values() if entry.member and store.pack):
        assert store.pack
        work = partial(examine_file, entry, store.pack.stored(entry), None if reference else checks.against)
        jobs.append(Job(store.key(entry.member), work))
    is_quick = store.pack and not (checks.decode or checks.report)
    is_one_off = store.has_pipes or (top and is_special(top))
    batch = Batch[Examined](failed=dict(store.failed))
    run_batch(jobs, replace(workers, cores=1) if is_quick or is_one_off else workers, batch)
    verdict = _of_outcomes(store, batch, top)
    return (_compared(verdict, store, batch, present) if present else verdict), batch


def raise_if_undecided(store: Store, verdict: Verdict) -> None:
    """There is no verdict on a place that cannot be read, or if the machine has failed."""
    for error in (*store.failed.values(), *(error for error in verdict.errors if error.is_internal)):
        raise error
    if not store.pack and len(store.manifest.records) == 1:
        for error in (error for error in verdict.errors if isinstance(error, InputError)):
            raise error


def _of_outcomes(store: Store, batch: Batch[Examined], against: Path | None) -> Verdict:
    failures = [*((Path(error.subject), error) for error in store.damage), *batch.failed.items()]

    def named(is_of_kind: Callable[[EcgzipError], bool]) -> list[str]:
        return [key.as_posix() for key, error in failures if is_of_kind(error)]

    originals = {store.key(record.member): record.original for record in store.manifest.records}
    broken = [originals[key] for key, error in batch.failed.items() if isinstance(error, CheckError)]
    return Verdict(
        changed=broken,
        damaged=named(lambda error: isinstance(error, DamagedError)),
        unchecked=named(lambda error: not isinstance(error, DamagedError | CheckError)),
        inexact={examined.name: examined.loss for examined in batch.done.values() if examined.loss},
        measured=worst_first({done.name: done.measured for done in batch.done.values() if done.measured}),
        errors=[error for _, error in failures],
        against=against,
        is_pack=bool(store.pack),
    )


def _compared(verdict: Verdict, store: Store, batch: Batch[Examined], present: dict[str, Entry]) -> Verdict:
    """Compares both ways. Times and modes do not count, since a copy often has others."""
    assert verdict.against
    top, packed, inside = verdict.against, store.manifest.entries, Inside(verdict.against)
    own_files = {path for file in store.paths if (path := inside.path_of(file))}
    known = {*packed, *own_files, *(path for examined in batch.done.values() for path in examined.given_back)}
    known |= {ROOT, *map(parent_of, present)}  # a folder is given back with what it holds
    changed = {path for examined in batch.done.values() for path in examined.changed if path in present}
    changed |= {path for path, entry in packed.items() if _shape(present.get(path, entry)) != _shape(entry)}
    changed |= {path for path, entry in present.items() if entry.sha256 not in ("", packed.get(path, entry).sha256)}
    notes = []
    if store.pack and top.is_dir() and (links := outward_links(top, present)):
        notes.append(f"{top}: {len(links):,} link(s), first {links[0]}, lead out of it, to what is not in the pack")
    return replace(
        verdict,
        missing=[path for path, entry in present.items() if path not in known and not _has_copy(store, entry, inside)],
        changed=sorted({*verdict.changed, *changed}),
        extra=[path for path in packed if path not in present],
        inside=sorted(own_files),
        notes=notes,
    )


def _shape(entry: Entry) -> tuple[object, ...]:
    return entry.kind, entry.size, entry.target


def _has_copy(store: Store, entry: Entry, inside: Inside) -> bool:
    """Whether the same lies at the same place among the .ecgz files, and would outlast the originals."""
    if not store.folder or inside.path_of((copy := store.folder / entry.path).parent):
        return False
    with contextlib.suppress(OSError):
        if entry.kind == "link" or copy.is_symlink():
            return os.readlink(copy) == entry.target  # noqa: PTH115
        return copy.is_dir() if entry.kind == "folder" else filecmp.cmp(inside.top / entry.path, copy, False)
    return False
