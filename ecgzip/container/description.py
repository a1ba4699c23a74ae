"""The description chunk: the record and the promise, as compressed JSON."""

import dataclasses
import functools
import json
import operator
import re
import types
from collections.abc import Callable
from typing import Any, cast

from ecgzip.container.needs import KNOWN, needs_of
from ecgzip.errors import DamagedError, InputError, UnsupportedError, UsageError
from ecgzip.formats.sample_bytes import BITS
from ecgzip.formats.table import FORMATS
from ecgzip.model import limits
from ecgzip.model.promise import Promise
from ecgzip.model.record import GAP, Record, Signal
from ecgzip.model.units import Amount, parse_band
from ecgzip.system.compression import deflate, inflate
from ecgzip.system.frozen import defaults_of, frozen_instance

_DEFAULT_KIND = "wfdb"
_FIELDS = operator.attrgetter(*defaults_of(Signal))
_KNOWN_FORMATS = {0, *BITS}
_DATE = re.compile(r"(\d{4}-\d\d-\d\d)?")
_NEEDY = "+"  # before the kind of a record with needs: the first release knows no such kind, and so calls it newer

# DEFLATE's preset dictionary: what descriptions commonly hold, the most common last. It is part of
# the format, and spec/description.md has the same bytes.
DICTIONARY = (
    rb'EDF Annotations Startdate X X X X -32768  32767   "kind":"edf","kind":"csv","kind":"raw","suffix":".'
    rb'"segmented":true,"counter_rate":"counter_base":"counts":true,"per_frame":"skew":"initial":"mmHg","uV"'
    rb'"bandpass":["start":"stop":"ratio":"settings":"pack=entropy","lookahead","spline","sapa2",'
    rb'"date":"20"time":#Age: #Sex: Female Male #Dx: #Rx: Unknown\n#Hx: Unknown\n#Sx: Unknown\n'
    rb'"i","ii","iii","avr","avl","avf","v1","v2","v3","v4","v5","v6"]"AVR","AVL","AVF",'
    rb'["I","II","III","aVR","aVL","aVF","V1","V2","V3","V4","V5","V6"],"gain":1000,'
    rb'.mat 16+24 1000/mV 16 0 .dat 16 1000.0(0)/mV 16 0 .mat","format":16,"offset":24}}],'
    rb' 12 500 5000\n 2 360 650000\r\n.dat 212 200 11 1024 0 MLII\r\n"original":"ECG'
    rb'{"record":{"name":"","rate":360,"segments":[{"frames":650000,"signals":{"count":1,"name":"MLII",'
    rb'"units":"","gain":"baseline":1024,"resolution":11,"zero":1024,"low":-2047,"high":2047,"file":"'
    rb'.dat","format":212}}],"heading":{"comments":[""]},"exact":true},"promise":{}}'
    rb'"]}},"promise":{"algorithm":"beat","max_error":"","rms":"","prd":5,"channels":[0]}}'
)


def pack_description(record: Record, promise: Promise) -> bytes:
    tree = {"record": _plain(record), "promise": _plain(promise)}
    if needs := needs_of(record, promise):
        tree["needs"], tree["record"]["kind"] = needs, _NEEDY + record.kind
    elif record.kind == _DEFAULT_KIND:
        del tree["record"]["kind"]
    text = json.dumps(tree, separators=(",", ":")).encode()
    if len(text) > limits.MAX_DESCRIPTION_BYTES:
        raise InputError(
            f"its headers exceed {limits.MAX_DESCRIPTION_BYTES} bytes", "encode its segments", subject=record.name
        )
    return deflate(text, DICTIONARY)


def unpack_description(body: bytes) -> tuple[Record, Promise]:
    try:
        tree = json.loads(inflate(body, limits.MAX_DESCRIPTION_BYTES, DICTIONARY).decode())
    except (ValueError, RecursionError) as error:
        raise DamagedError("it is not JSON") from error
    if not isinstance(tree, dict):
        raise DamagedError("it is not a JSON object")
    needs = tree.get("needs", [])
    if not isinstance(needs, list) or not all(isinstance(need, str) for need in needs):
        raise DamagedError("its needs are not a list of names")
    if unknown_needs := set(needs) - set(KNOWN):
        raise UnsupportedError(f"it needs '{min(unknown_needs)[:40]}' of its reader")
    if isinstance(tree.get("record"), dict):
        kind = tree["record"].get("kind", _DEFAULT_KIND)
        tree["record"]["kind"] = kind.removeprefix(_NEEDY) if needs and isinstance(kind, str) else kind
    room = [limits.MAX_SIGNALS_IN_ALL_SEGMENTS]
    record: Record = _converter(Record)(tree.get("record"), "record", room)
    promise: Promise = _converter(Promise)(tree.get("promise"), "promise", room)
    row = FORMATS.get(record.kind)
    if not row or not row.is_input or (row.is_embedded and not {"embedded", *{row.name} & set(KNOWN)} <= set(needs)):
        raise UnsupportedError(f"it holds a record of an unknown kind, '{record.kind[:20]}'")
    if unknown := record.formats - _KNOWN_FORMATS:
        raise UnsupportedError(f"it holds a signal in an unknown format, {min(unknown)}")
    if fault := record.fault() or _fault(record, promise):
        raise DamagedError(fault)
    return record, promise


def _fault(record: Record, promise: Promise) -> str | None:
    """Name a defect that no encoder would write, in addition to those that make any record invalid."""
    if "/" in record.name + record.suffix or any("/" in segment.name for segment in record.segments):
        return "a record's name has a folder in it"
    if record.segmented and not all(segment.name for segment in record.segments):
        return "a segment has no name"
    if record.segmented and record.kind != "wfdb" and (record.exact or record.heading.original):
        return "only a WFDB record can be restored from segments"
    for segment in record.segments:
        if segment.name == GAP and segment.signals:
            return "a gap has signals"
        if [signal for signal in segment.signals if signal.format and not signal.file]:
            return "a signal has a format but no file"
    for heading in [record.heading, *(segment.heading for segment in record.segments)]:
        if (heading.date and not _DATE.fullmatch(heading.date)) or len(heading.original) > limits.MAX_HEADER_BYTES:
            return "a header is too large or has no valid date"
    if (
        min(promise.start, promise.stop or 0, promise.prd or 0, promise.ratio or 0, *promise.channels, *promise.kept)
        < 0
    ):
        return "the promise has a negative number"
    if not 1 <= promise.split <= limits.MAX_FRAME_SAMPLES or max(promise.kept, default=-1) >= len(record.channels):
        return "the promise's split, or a channel that it keeps, is out of range"
    try:
        for amount in filter(None, (promise.max_error, promise.rms)):
            Amount.parse(amount)
        if promise.bandpass:
            parse_band("-".join(f"{corner:f}" for corner in promise.bandpass))
    except UsageError:
        return "the promise has an error size or a band that cannot be read"
    return None


def _plain(value: Any) -> Any:
    """As JSON values. Defaults are left out, and signals are given by column."""
    if type(value) in (str, int, bool):
        return value
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    if isinstance(value, tuple) and value and isinstance(value[0], Signal):
        columns: dict[str, Any] = {"count": len(value)}
        defaults = defaults_of(Signal)
        for (name, default), column in zip(defaults.items(), zip(*map(_FIELDS, value), strict=True), strict=True):
            if column.count(column[0]) < len(column):
                columns[name] = list(map(_plain, column))
            elif column[0] != default:
                columns[name] = _plain(column[0])
        return columns
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if dataclasses.is_dataclass(value):
        given = ((name, getattr(value, name), default) for name, default in defaults_of(cast(Any, type(value))).items())
        return {name: _plain(member) for name, member, default in given if member != default}
    return value.decode("latin-1") if isinstance(value, bytes) else value


# The reverse of _plain. A converter checks a JSON value against its field's type, and is worked out once for each.
_Converter = Callable[[Any, str, list[int]], Any]  # the value, its key, and how many more signals there may be


def _wrong_value(key: str) -> DamagedError:
    return DamagedError(f"'{key}' has a value of the wrong type or size")


def _text(value: Any, key: str, _: list[int]) -> str:
    if type(value) is not str:
        raise _wrong_value(key)
    return value


def _flag(value: Any, key: str, _: list[int]) -> bool:
    if type(value) is not bool:
        raise _wrong_value(key)
    return value


def _whole(value: Any, key: str, _: list[int]) -> int:
    if type(value) is not int or not -(2**53) < value < 2**53:
        raise _wrong_value(key)
    return value


def _real(value: Any, key: str, _: list[int]) -> float:
    if (type(value) is not int and type(value) is not float) or not -1e100 < value < 1e100:
        raise _wrong_value(key)
    return float(value)


def _octets(value: Any, key: str, _: list[int]) -> bytes:
    if type(value) is not str or not (value.isascii() or max(value) <= "\xff"):
        raise _wrong_value(key)
    return value.encode("latin-1")


@functools.cache
def _converter(kind: Any) -> _Converter:
    if isinstance(kind, types.UnionType):
        inner = _converter(kind.__args__[0])
        return lambda value, key, room: None if value is None else inner(value, key, room)
    if isinstance(kind, types.GenericAlias):
        return _signals if kind.__args__[0] is Signal else functools.partial(_items, _converter(kind.__args__[0]))
    if dataclasses.is_dataclass(kind):
        return functools.partial(_instance, kind, _field_converters(cast(Any, kind)))
    return {str: _text, bool: _flag, int: _whole, float: _real, bytes: _octets}[kind]


@functools.cache
def _field_converters(kind: Any) -> dict[str, _Converter]:
    return {field.name: _converter(cast(Any, field.type)) for field in dataclasses.fields(kind)}


def _items(convert: _Converter, value: Any, key: str, room: list[int]) -> tuple[Any, ...]:
    if type(value) is not list:
        raise _wrong_value(key)
    if key == "segments" and len(value) > limits.MAX_SEGMENTS:
        raise DamagedError(f"it declares more than the limit of {limits.MAX_SEGMENTS} segments")
    return tuple([convert(item, key, room) for item in value])


def _instance(kind: Any, converters: dict[str, _Converter], tree: Any, _: str, room: list[int]) -> Any:
    """Unknown keys are ignored."""
    if type(tree) is not dict:
        raise DamagedError(f"a {kind.__name__.lower()} is not a JSON object")
    fields = {key: converters[key](value, key, room) for key, value in tree.items() if key in converters}
    return frozen_instance(kind, defaults_of(kind) | fields)


def _signals(columns: Any, key: str, room: list[int]) -> tuple[Signal, ...]:
    if type(columns) is not dict:
        raise _wrong_value(key)
    count = _whole(columns.get("count"), "count", room)
    if not 0 <= count <= min(limits.MAX_SIGNALS, room[0]):
        raise DamagedError(f"it declares {count} signals, beyond the limit of {limits.MAX_SIGNALS} or of all")
    room[0] -= count
    shared, varying, converters = defaults_of(Signal).copy(), [], _field_converters(Signal)
    for name, column in columns.items():
        if convert := converters.get(name):
            if type(column) is not list:
                shared[name] = convert(column, name, room)
            elif len(column) != count:
                raise DamagedError("a column of the signals has the wrong length")
            else:
                varying.append((name, convert, column))
    rows = [shared.copy() for _ in range(count)]
    for name, convert, column in varying:
        for row, value in zip(rows, column):  # noqa: B905
            row[name] = convert(value, name, room)
    return tuple([frozen_instance(Signal, row) for row in rows])
