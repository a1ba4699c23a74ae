"""The verdict on a store: whether it is sound, and what deleting the originals would lose."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ecgzip.dataset.measured import Measured
from ecgzip.errors import EcgzipError
from ecgzip.formats.table import FORMATS


class Loss(NamedTuple):
    """What a record does not give back of its original files.

    Attributes
    ----------
    lost : tuple of str
        Each thing that is lost, in words such as "the original samples".
    promise : str
        The target and the other options that it was encoded with, such as "max error 10uV".
    """

    lost: tuple[str, ...]  # in words, such as "the original samples"
    promise: str  # the target and the other options that it was encoded with


@dataclass(frozen=True)
class Verdict:
    """What `verify` found. `str(verdict)` is the last line that `ecgzip inspect --against` prints.

    Paths are relative to the folder of originals, with `/` between their parts.

    Attributes
    ----------
    missing : list of str
        The originals that nothing in the store gives back.
    changed : list of str
        The originals that differ from what the store holds, or from what it promises.
    damaged : list of str
        The records and files of the store that are damaged.
    inexact : dict of str to Loss
        The records that do not come back byte for byte, each with what is `lost` and with its `promise`.
    extra : list of str
        What only the store has.
    inside : list of str
        The files of the store that lie in the folder of originals, and would be deleted with it.
    unchecked : list of str
        The records that could not be checked, for example because a newer ecgzip wrote them.
    errors : list of EcgzipError
        The error for each record that is damaged or unchecked, or that breaks its promise.
    against : Path or None
        The originals.
    notes : list of str
        Remarks for people.
    is_pack : bool
        Whether a pack was checked, and not a folder or one file.
    measured : dict of str to Measured
        The records whose samples differ from the originals, with the worst first. Each has its `max_error` and `rms`
        in `units`, and its `prdn` in percent. A record that breaks its promise is in `changed` instead.
    """

    missing: list[str] = field(default_factory=list)
    changed: list[str] = field(default_factory=list)
    damaged: list[str] = field(default_factory=list)
    inexact: dict[str, Loss] = field(default_factory=dict)
    extra: list[str] = field(default_factory=list)
    inside: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    errors: list[EcgzipError] = field(default_factory=list)
    against: Path | None = None
    notes: list[str] = field(default_factory=list)
    is_pack: bool = False
    measured: dict[str, Measured] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        """Whether the store is sound, and would give back every original if those were deleted.

        A lossy record that keeps its promise counts as given back. To ask for every byte, also check `inexact`.
        """
        return not (self._faults or self.inside)

    def __bool__(self) -> bool:
        return self.ok

    @property
    def _faults(self) -> str:
        found = {"missing": self.missing, "changed": self.changed, "damaged": self.damaged}
        found["not checked"] = self.unchecked
        return ", ".join(f"{len(paths):,} {word}" for word, paths in found.items() if paths)

    def __str__(self) -> str:
        if not self.against:
            return f"Not everything decodes: {self._faults}." if self._faults else "Everything decodes intact."
        sentences = [f"Not everything in {self.against} can be restored: {self._faults}."] * bool(self._faults)
        if self.inexact:
            sentences += self._losses()
        if self.inside:
            count, first = len(self.inside), self.inside[0]
            what = first if self.is_pack else f"the {count:,} .ecgz file(s) that lie in it, such as {first}"
            sentences.append(f"Deleting {self.against} would lose everything that is in {what}.")
            sentences += ["The pack itself lies in it."] * self.is_pack
        sentences = sentences or [f"Everything in {self.against} can be restored, byte for byte."]
        if self.extra and not self._faults:
            sentences.append(f"The folder lacks {len(self.extra):,} file(s) or folder(s) that the pack holds.")
        return " ".join(sentences)

    def _losses(self) -> list[str]:
        counts = Counter(lost for loss in self.inexact.values() for lost in loss.lost)
        losses = "; and ".join(f"{lost} of {count:,} record(s)" for lost, count in counts.items())
        promises = "; ".join(sorted({loss.promise for loss in self.inexact.values()} - {""}))
        return [
            f"Deleting {self.against} would lose {losses}.",
            f"{len(self.inexact):,} record(s) cannot be restored byte for byte{f' ({promises})' * bool(promises)}.",
        ]


def loss_of(info: dict[str, Any], is_listed_as_inexact: bool) -> Loss | None:
    """Say what a record loses, given its `Archive.info`. Returns None if it comes back byte for byte."""
    if info["byte_exact"]:  # but perhaps only to the files that another pack's inexact record decoded to
        return Loss(("whatever an earlier encoding left out",), "") if is_listed_as_inexact else None
    row, is_lossy = FORMATS[info["kind"]], info["changes_samples"]
    losses = {
        "the original samples": is_lossy,
        "the patient, measurements and diagnosis": row.is_embedded,
        "the table text, such as time stamps and other columns,": row.is_text,
        "the comments, patient fields, dates and annotation texts": not info["metadata"] and not row.is_embedded,
    }
    terms = [info["promise"]["text"] or info["algorithm"] * is_lossy, "no metadata" * (not info["metadata"])]
    lost = tuple(what for what, is_lost in losses.items() if is_lost) or ("the original layout of the files",)
    return Loss(lost, ", ".join(filter(None, terms)))
