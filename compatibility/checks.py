"""What must be the same in a release and today. Today may add, and never take away."""

import json
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from compatibility import cases
from compatibility.releases import Installation

Tree = dict[str, Any]
Outcome = tuple[str, int, list[str]]  # what was compared, how many of it, and what is broken

_POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
_ANY_NUMBER = -1  # of values, which only an argument can take


def broken_flags(then: Tree, now: Tree) -> list[str]:
    faults = []
    for name, old in then.items():
        if not (new := now.get(name)):
            faults.append(f"{name} is gone")
        elif new["values"] not in (old["values"], _ANY_NUMBER) or new["required"] > old["required"]:
            faults.append(f"{name} takes other values, or has become required")
        elif new["choices"] and not (old["choices"] and set(old["choices"]) <= set(new["choices"])):
            faults.append(f"{name} has lost choices")
    commands = {name.split()[0] for name in then}
    added = (name for name, new in now.items() if name not in then and new["required"])
    return faults + [f"{name} is new and required" for name in added if name.split()[0] in commands]


def broken_names(then: Tree, now: Tree) -> list[str]:
    faults = []
    for name, old in then.items():
        if not (new := now.get(name)):
            faults.append(f"{name} is gone")
            continue
        if not set(old["bases"]) <= set(new["bases"]) or old["exit_code"] != new["exit_code"]:
            faults.append(f"{name} has lost a base class, or has another exit code")
        faults += [f"{name}: {fault}" for fault in _broken_parameters(old["parameters"], new["parameters"])]
    return faults


def _broken_parameters(then: list[Tree], now: list[Tree]) -> Iterator[str]:
    new = {own["name"]: (place, own) for place, own in enumerate(now)}
    for place, old in enumerate(then):
        new_place, own = new.pop(old["name"], (place, {}))
        if not own or own["kind"] != old["kind"] or (old["kind"] in _POSITIONAL and new_place != place):
            yield f"{old['name']} is gone or has moved"
        elif old["default"] not in (None, own["default"]):
            yield f"{old['name']} has another default"
    for name, (_, own) in new.items():
        if own["default"] is None and not own["kind"].startswith("VAR_"):
            yield f"{name} is new and has no default"


def json_keys(value: Any, path: str = "") -> set[str]:
    """Every key in a JSON value, with its path and the kind of value that it has."""
    if isinstance(value, dict):
        return {key for name, own in value.items() for key in (f"{path}.{name}", *json_keys(own, f"{path}.{name}"))}
    if isinstance(value, list):
        return {key for own in value for key in json_keys(own, f"{path}[]")}
    kind = {str: "text", bool: "boolean", int: "number", float: "number"}.get(type(value))
    return {f"{path} as {kind}"} if kind else set()


def _differences(then: Tree, now: Tree, what: str) -> list[str]:
    return [f"{name}: {what}" for name in then if then[name] != now.get(name)]


@dataclass(frozen=True)
class Comparison:
    release: Installation
    today: Installation
    work: Path

    def run(self, same_bytes: bool) -> Iterator[Outcome]:
        for title, probe, compare in (("flags", "flags", broken_flags), ("Python names", "python_names", broken_names)):
            then = self.release.probe(probe)
            yield title, len(then), compare(then, self.today.probe(probe))
        (inputs := self.work / "inputs").mkdir(parents=True)
        wanted, has_packs = cases.write_inputs(inputs), "pack" in then
        if has_packs:
            wanted |= cases.write_database(inputs / "db")
        yield self._commands(inputs, cases.COMMANDS + cases.PACK_COMMANDS * has_packs)
        yield from self._files(wanted, same_bytes)
        yield self._pickles("pickle", inputs / "holter")
        if has_packs:
            yield from self._packs(inputs / "db", same_bytes)
            yield self._pickles("pickle_of_readers", inputs / "db")

    def _pickles(self, kind: str, given: Path) -> Outcome:
        then = self.release.probe(f"write_{kind}", given, self.work / f"{kind}.bin")
        now = self.today.probe(f"read_{kind}", self.work / f"{kind}.bin")
        return f"objects in a {kind.replace('_', ' ')}", len(then), _differences(then, now, "it holds something else")

    def _packs(self, database: Path, same_bytes: bool) -> Iterator[Outcome]:
        old, new = self.work / "packed-then", self.work / "packed-now"
        hashes = (
            self.release.probe("pack", database, cases.PACKS, old),
            self.today.probe("pack", database, cases.PACKS, new),
        )
        if same_bytes:
            yield "packed bytes", len(cases.PACKS), _differences(*hashes, "the bytes differ")
        for title, folder in (("the release's packs", old), ("today's packs", new)):
            then = self.release.probe("unpack", folder, f"{folder}-read-then")
            now = self.today.probe("unpack", folder, f"{folder}-read-now")
            yield title, len(then), _differences(then, now, "the two read it differently")

    def _commands(self, inputs: Path, lines: list[str]) -> Outcome:
        baseline = self.release.command(cases.BASELINE.split(), inputs).stdout
        folders = [shutil.copytree(inputs, self.work / name, symlinks=True) for name in ("run-then", "run-now")]
        for folder in folders:
            (folder / "baseline.json").write_text(baseline)
        faults = []
        for line in lines:
            then, now = self.release.command(line.split(), folders[0]), self.today.command(line.split(), folders[1])
            if then.returncode != now.returncode:
                faults.append(f"ecgzip {line}: exit {now.returncode}, where it was {then.returncode}")
            elif "--json" in line:
                lost = json_keys(json.loads(then.stdout)) - json_keys(json.loads(now.stdout or "null"))
                faults += [f"ecgzip {line}: {key} is gone" for key in sorted(lost)]
        return "commands' exit codes and JSON keys", len(lines), faults

    def _files(self, wanted: Tree, same_bytes: bool) -> Iterator[Outcome]:
        old, new = self.work / "written-then", self.work / "written-now"
        hashes = self.release.probe("encode", wanted, old), self.today.probe("encode", wanted, new)
        if same_bytes:
            yield "encoded bytes", len(wanted), _differences(*hashes, "the bytes differ")

        then, now = self._decoded_by_both(old)
        refused = [f"{name}: the release refuses its own file" for name, own in then.items() if isinstance(own, str)]
        yield "the release's files", len(then), refused + _differences(then, now, "it decodes differently today")

        then, now = self._decoded_by_both(new)
        read = {name: own for name, own in then.items() if own != "UnsupportedError"}
        yield "today's files", len(then), _differences(read, now, "the release neither reads it nor calls it newer")

    def _decoded_by_both(self, folder: Path) -> tuple[Tree, Tree]:
        then = self.release.probe("decode", folder, f"{folder}-read-then")
        return then, self.today.probe("decode", folder, f"{folder}-read-now")
