"""Decodes a store into a folder: plans every output, and then runs a job for each record, file and link."""

import contextlib
import os
import posixpath
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from ecgzip.container.chunks import REMEDY
from ecgzip.dataset.choosing import Choice, choose
from ecgzip.dataset.finding import Paths
from ecgzip.dataset.jobs import Batch, Job, Workers, run_batch, worst_of
from ecgzip.dataset.members import is_store, split_pack_path
from ecgzip.dataset.pack.extract import (
    extract_file,
    is_there,
    make_link,
    possible_part,
    restored_folders,
    set_attributes,
)
from ecgzip.dataset.stores import Content, Store, open_store
from ecgzip.errors import DamagedError, EcgzipError, UsageError
from ecgzip.formats.discovery import SUFFIX
from ecgzip.formats.table import format_by_suffix
from ecgzip.model.units import span_text
from ecgzip.record.decode import Decoded, Request, decode_record, planned_names
from ecgzip.record.proof import Proof
from ecgzip.system.names import is_url, stays_inside, url_label
from ecgzip.system.outputs import Output, Places, Taken

_PLANNED_ALONE = 200  # for more records than this, opening them is worth starting workers


@dataclass
class _Plan:
    """Where one record goes."""

    key: Path
    content: Content
    proof: Proof
    folder: Path
    request: Request
    names: Sequence[str] = ()

    @property
    def is_known(self) -> bool:
        """Whether the manifest names all that it writes."""
        return self.proof.exact and not self.request.converts and not self.request.salvage


def decode_store(
    inputs: Paths, output: Output | None, only: Sequence[str] | None, request: Request, workers: Workers
) -> Batch[Decoded]:
    """Without `output`, a pack becomes the folder of its name, and separate files are decoded where they lie."""
    top = _top(inputs, output)
    with open_store(inputs, request.salvage, absolute=bool(workers.scheduler)) as store:
        top = top and workers.path(top)
        batch = Batch[Decoded](failed=dict(store.failed), strays=store.strays)
        choice = choose(store.manifest, only, store.label)
        if store.pack and top:
            choice, impossible = possible_part(choice, top)
            batch.failed |= {Path(path): error for path, error in impossible.items()}
        request = replace(request, jobs=workers.threads_for(len(choice.records)))
        plans = _plans(store, choice, top, request, workers, batch)
        with restored_folders(choice, top, store.pack) if store.pack and top else contextlib.nullcontext():
            run_batch(_jobs(store, choice, plans, top, request.force), workers, batch, lambda done: done.outputs)
        if store.damage:
            damage = [_advised(error, request) for error in store.damage]
            batch.failed[Path(store.label)] = worst_of(damage, "checks of the pack")
    batch.failed = {key: _advised(error, request) for key, error in batch.failed.items()}
    return batch


def _advised(error: EcgzipError, request: Request) -> EcgzipError:
    """The usual remedy is --salvage, which is no advice for one who has just used it."""
    is_futile = request.salvage and error.remedy == REMEDY
    return error.replace(remedy="restore from a copy what is lost") if is_futile else error


def as_one(batch: Batch[Decoded], salvage: bool) -> Decoded:
    """For a caller who expects one outcome. The lost spans are of several records, so the notes tell them."""
    lost = [error for error in batch.failed.values() if salvage and isinstance(error, DamagedError)]
    if errors := set(batch.failed.values()) - set(lost):
        raise worst_of(sorted(errors, key=str), "members")
    results = batch.done.values()
    notes = [note for result in results for note in result.notes]
    notes += [f"{name}: lost {span_text(span)}" for name, result in batch.done.items() for span in result.lost]
    faults = [*(f"{name}: {result.damage}" for name, result in batch.done.items() if result.damage), *map(str, lost)]
    outputs = list(dict.fromkeys(path for result in results for path in result.outputs))
    return Decoded(outputs, [*notes, *faults[1:]], all(result.skipped for result in results), "".join(faults[:1]))


def _top(inputs: Paths, output: Output | None) -> Path | None:
    is_path = isinstance(output, str | os.PathLike) and output != "-"
    if len(inputs) != 1 or not is_store(place := inputs[0]):
        if output is None and (members := list(filter(split_pack_path, inputs))):
            raise UsageError("it lies in a pack", "say where the output goes with -o", subject=members[0])
        for url in filter(is_url, inputs):
            raise UsageError("a URL is decoded alone", "give it as the only input", subject=url_label(str(url)))
    elif output is None and Path(place).suffix and not is_url(place):
        return Path(place).with_suffix("")
    elif not is_path or _is_no_folder(Path(str(output))):
        subject = url_label(str(place)) if is_url(place) else place
        raise UsageError("many records are decoded to a folder", "give -o DIR", subject=subject)
    return Path(output) if isinstance(output, str | os.PathLike) else None


def _is_no_folder(path: Path) -> bool:
    return not path.is_dir() and (path.exists() or bool(format_by_suffix(path)))


def _plans(
    store: Store, choice: Choice, top: Path | None, request: Request, workers: Workers, batch: Batch[Decoded]
) -> list[_Plan]:
    """Finds the names that each record writes. Nameless records that would meet take the names of their files."""
    plans = []
    for record, some in choice.records:
        key, content = store.key(record.member), store.content(record)
        folder = top / record.folder if top else key.parent
        proof = store.manifest.proof_of(record, content.label, some)
        plans.append(_Plan(key, content, proof, folder, request, list(proof.originals)))
    unknown = [plan for plan in plans if not plan.is_known]
    cores = workers.cores if request.salvage or len(unknown) > _PLANNED_ALONE else 1
    named = run_batch([Job(plan.key, partial(_names, plan.content, request)) for plan in unknown], Workers(cores))
    batch.failed |= named.failed
    unknown = [plan for plan in unknown if plan.key in named.done]
    wanted = Counter((plan.folder, named.done[plan.key][0][0]) for plan in unknown)
    for plan in unknown:
        plan.names, is_nameless = named.done[plan.key]
        name = plan.key.name.removesuffix(SUFFIX).removesuffix(posixpath.splitext(plan.names[0])[1])
        if is_nameless and wanted[plan.folder, plan.names[0]] > 1 and stays_inside(name) and not plan.proof.exact:
            plan.request = replace(request, name=name)
            plan.names = _names(plan.content, plan.request)[0]
    return [plan for plan in plans if plan.key not in named.failed]


def _names(content: Content, request: Request) -> tuple[list[str], bool]:
    return planned_names(content.as_record(), request)


def _jobs(store: Store, choice: Choice, plans: list[_Plan], top: Path | None, force: bool) -> list[Job[Decoded]]:
    """Where a record and another file would meet, the file is first, since it has no other name."""
    places, records = Places(), list[Job[Decoded]]()
    for plan in plans:
        # Annotation files are named after a record's other files, so whatever shares a stem with it may meet those.
        stems = () if plan.is_known else [name.rpartition(".")[0] for name in plan.names]
        work = partial(_decode_member, plan.content, plan.folder, plan.proof, plan.request)
        records.append(Job(plan.key, work, places.of(plan.folder, [*plan.names, *stems])))
    if not store.pack or not top:
        return records
    claimed = {place for job in records for place in job.places}
    has_stems, before, after = not all(plan.is_known for plan in plans), list[Job[Decoded]](), list[Job[Decoded]]()
    for entry in choice.entries:
        path = top / entry.path
        if entry.kind == "link":  # last, so that nothing is ever written through one
            after.append(Job(Path(entry.path), partial(make_link, top, entry, force), is_last=True))
        elif entry.kind == "file" and entry.member:
            name = places.of(path.parent, [path.name])
            stem = places.of(path.parent, [path.name.rpartition(".")[0]] * has_stems) & claimed
            work = partial(extract_file, store.pack.stored(entry), path, entry, force)
            is_contested = not claimed.isdisjoint(name)
            job = Job(store.key(entry.member), work, name if is_contested else name | stem)
            (before if is_contested else after).append(job)
    return [*before, *records, *after]


def _decode_member(
    content: Content, folder: Path, proof: Proof, request: Request, taken: Taken | None = None
) -> Decoded:
    kept = {folder / name: entry for name, entry in proof.originals.items() if proof.kept is None or name in proof.kept}
    if proof.exact and not request.converts and all(is_there(path, entry) for path, entry in kept.items()):
        done = Decoded(list(kept), skipped=True)
    else:
        damage = ""
        try:
            content.check()
        except DamagedError as error:
            if not request.salvage:
                raise
            damage = error.cause
        output = f"{folder}{os.sep}"
        done = decode_record(content.as_record(), output, request, taken, proof=proof if proof.originals else None)
        done = replace(done, damage=done.damage or damage)
    for path in (path for path in done.outputs if path in kept):
        # Other bytes with the original's time would pass for it with rsync.
        set_attributes(path, kept[path] if proof.exact else kept[path]._replace(mtime_ns=None))
    return done
