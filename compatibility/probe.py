"""Runs inside a release or the working tree, and says what that one offers and does. JSON in, JSON out.

`python probe.py FUNCTION` takes the function's arguments from standard input.
"""

import hashlib
import inspect
import io
import json
import pickle
import sys
from pathlib import Path
from typing import Any

import click

import ecgzip
from ecgzip.cli import cli

Tree = dict[str, Any]


def flags() -> Tree:
    """Each command's flags and arguments, with what they take."""
    context = click.Context(cli)
    found = {}
    for name in cli.list_commands(context):
        command = cli.get_command(context, name)
        assert command
        for parameter in command.params:
            for spelling in parameter.opts:
                found[f"{name} {spelling}"] = {
                    "values": 0 if getattr(parameter, "is_flag", False) else parameter.nargs,
                    "required": parameter.required,
                    "choices": list(getattr(parameter.type, "choices", ())),
                }
    return found


def python_names() -> Tree:
    """Each public name and member, with its parameters, bases and exit code."""
    found = {}
    for name in ecgzip.__all__:
        found[name] = _described(value := getattr(ecgzip, name))
        if inspect.isclass(value):
            own = [kind for kind in value.__mro__ if kind.__module__.startswith("ecgzip")]
            members = {member for kind in own for member in (*vars(kind), *inspect.get_annotations(kind))}
            for member in sorted(member for member in members if not member.startswith("_")):
                found[f"{name}.{member}"] = _described(getattr(value, member, None))
    return found


def _described(value: Any) -> Tree:
    tree: Tree = {"parameters": [], "bases": [], "exit_code": getattr(value, "exit_code", None)}
    if not isinstance(tree["exit_code"], int):
        tree["exit_code"] = None
    if inspect.isclass(value):
        tree["bases"] = [kind.__name__ for kind in value.__mro__]
    if inspect.isroutine(value) or (inspect.isclass(value) and not issubclass(value, BaseException | dict)):
        for own in inspect.signature(value).parameters.values():
            default = None if own.default is own.empty else repr(own.default)
            tree["parameters"].append({"name": own.name, "kind": own.kind.name, "default": default})
    return tree


def encode(cases: dict[str, tuple[str, Tree]], folder: str) -> Tree:
    """Writes NAME.ecgz for each case of an input and options, and gives its hash."""
    hashes = {}
    for name, (record, options) in cases.items():
        path = Path(folder, f"{name}.ecgz")
        ecgzip.encode(record, path, **options)
        hashes[name] = _sha(path.read_bytes())
    return hashes


def decode(folder: str, output: str) -> Tree:
    """For each file: the hash of its samples, and those of its files if it is byte-exact; or the error's name."""
    found: Tree = {}
    for path in sorted(Path(folder).glob("*.ecgz")):
        try:
            with ecgzip.open(path) as archive:
                samples, exact = _samples_of(archive), archive.info()["byte_exact"]
            files = ecgzip.decode(path, Path(output, path.stem)).outputs
            found[path.stem] = [samples, {file.name: _sha(file.read_bytes()) for file in files if exact}]
        except ecgzip.EcgzipError as error:
            found[path.stem] = type(error).__name__
    return found


def write_pickle(record: str, path: str) -> Tree:
    """Pickles an object of each public class that can be, and gives what they hold."""
    stream = io.BytesIO()
    encoded = ecgzip.encode(record, stream, prd=5)
    decoded = ecgzip.decode(stream.getvalue(), Path(path).with_suffix(""))
    batch = ecgzip.Batch({Path("a"): encoded}, {Path("b"): ecgzip.InputError("b is missing")})
    Path(path).write_bytes(pickle.dumps([ecgzip.decompress(stream.getvalue()), decoded, batch]))
    return read_pickle(path)


def read_pickle(path: str) -> Tree:
    recording, decoded, batch = pickle.loads(Path(path).read_bytes())
    again = ecgzip.decompress(ecgzip.compress(recording))
    return {
        "Recording": [_sha(again.physical.tobytes()), again.fs, [signal.name for signal in again.signals]],
        "Decoded": list(map(str, decoded.outputs)),
        "Batch": [batch.exit_code, [[done.size, done.errors] for done in batch.done.values()]],
    }


def pack(database: str, cases: dict[str, Tree], folder: str) -> Tree:
    """Writes NAME.zip for each case of options, and gives its hash."""
    packs = {name: ecgzip.pack(database, Path(folder, f"{name}.zip"), **options) for name, options in cases.items()}
    return {name: _sha(packed.output.read_bytes()) for name, packed in packs.items()}


def unpack(folder: str, output: str) -> Tree:
    """For each pack: the hashes of the files that it decodes to, and of the samples that its collection has."""
    found = {}
    for path in sorted(Path(folder).glob("*.zip")):
        ecgzip.decode(path, top := Path(output, path.stem))
        files = {str(file.relative_to(top)): _sha(file.read_bytes()) for file in top.rglob("*") if file.is_file()}
        with ecgzip.open_collection(path) as records:
            found[path.stem] = [files, {name: _samples_of(records[name]) for name in records.names}]
    return found


def write_pickle_of_readers(database: str, path: str) -> Tree:
    """Pickles open collections and archives, which name their files, and gives what they read."""
    packed, mirror = ecgzip.pack(database, f"{path}.zip"), f"{path}-folder"
    ecgzip.encode_all(Path(database, "records"), mirror)
    records, file = ecgzip.open_collection(packed.output), Path(mirror, "r0.ecgz")
    collections = {"pack": records, "folder": ecgzip.open_collection(mirror)}
    archives = {"member": records[0], "file": ecgzip.open(file), "bytes": ecgzip.open(file.read_bytes())}
    Path(path).write_bytes(pickle.dumps([packed, collections, archives]))
    return read_pickle_of_readers(path)


def read_pickle_of_readers(path: str) -> Tree:
    packed, collections, archives = pickle.loads(Path(path).read_bytes())
    found: Tree = {"Packed": [str(packed.output), packed.records, packed.other_files, bool(repr(packed))]}
    for kind, records in collections.items():
        found[f"Collection of a {kind}"] = {name: _samples_of(records[name]) for name in records.names}
    return found | {f"Archive of a {kind}": _samples_of(archive) for kind, archive in archives.items()}


def _samples_of(archive: ecgzip.Archive) -> str:
    return _sha(b"".join(samples.tobytes() for _, block in archive.blocks() for samples in block.channels))


def _sha(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


if __name__ == "__main__":
    json.dump(globals()[sys.argv[1]](*json.load(sys.stdin)), sys.stdout)
