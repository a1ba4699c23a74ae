"""The description chunk: the record and the promise, as compressed JSON."""

import dataclasses
import functools
import json
import operator
import re
import types
import typing
from typing import Any, TypeVar

from ecgzip.container.needs import KNOWN, needs_of
from ecgzip.errors import DamagedError, InputError, UnsupportedError, UsageError
from ecgzip.formats.sample_bytes import BITS
from ecgzip.formats.table import FORMATS
from ecgzip.model import limits
from ecgzip.model.promise import Promise
from ecgzip.model.record import GAP, Record, Signal
from ecgzip.model.units import Amount, parse_band
from ecgzip.system.compression import deflate, inflate

T = TypeVar("T")

_DEFAULT_KIND = "wfdb"
_SIGNAL_DEFAULTS = vars(Signal())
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
    builder = _Builder()
    record, promise = builder.build(Record, tree.get("record")), builder.build(Promise, tree.get("promise"))
    row = FORMATS.get(record.kind)
    if not row or not row.is_input or (row.is_embedded and "embedded" not in needs):
        raise UnsupportedError(f"it holds a record of an unknown kind, '{record.kind[:20]}'")
    if unknown := {signal.format for segment in record.segments for signal in segment.signals} - {0, *BITS}:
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
        if any(signal.format and not signal.file for signal in segment.signals):
            return "a signal has a format but no file"
    for heading in [record.heading, *(segment.heading for segment in record.segments)]:
        if not re.fullmatch(r"(\d{4}-\d\d-\d\d)?", heading.date) or len(heading.original) > limits.MAX_HEADER_BYTES:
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
    if dataclasses.is_dataclass(value):
        given = ((field, getattr(value, field.name)) for field in dataclasses.fields(value))
        return {field.name: _plain(member) for field, member in given if member != field.default}
    if isinstance(value, tuple) and value and isinstance(value[0], Signal):
        columns: dict[str, Any] = {"count": len(value)}
        for field in dataclasses.fields(Signal):
            column = list(map(operator.attrgetter(field.name), value))
            if len(set(column)) > 1:
                columns[field.name] = list(map(_plain, column))
            elif column[0] != field.default:
                columns[field.name] = _plain(column[0])
        return columns
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, bytes):
        return value.decode("latin-1")
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    return value


@functools.cache
def _field_kinds(kind: Any) -> dict[str, Any]:
    return {field.name: field.type for field in dataclasses.fields(kind)}


class _Builder:
    """The reverse of _plain, checking each value against its field's type. Unknown keys are ignored."""

    def __init__(self) -> None:
        self._signals_left = limits.MAX_SIGNALS_IN_ALL_SEGMENTS

    def build(self, kind: type[T], tree: object) -> T:
        if not isinstance(tree, dict):
            raise DamagedError(f"a {kind.__name__.lower()} is not a JSON object")
        kinds = _field_kinds(typing.cast(Any, kind))
        return kind(**{key: self._value(kinds[key], value, key) for key, value in tree.items() if key in kinds})

    def _value(self, kind: Any, value: Any, key: str) -> Any:
        if type(value) is kind and kind in (str, bool):
            return value
        if kind in (int, float) and type(value) in (int, kind) and abs(value) < (2**53 if kind is int else 1e100):
            return kind(value)
        if kind is bytes and isinstance(value, str) and (value.isascii() or max(value) <= "\xff"):
            return value.encode("latin-1")
        if isinstance(kind, types.UnionType):
            return None if value is None else self._value(kind.__args__[0], value, key)
        if key == "signals" and isinstance(value, dict):
            return self._signals(value)
        if isinstance(kind, types.GenericAlias) and isinstance(value, list) and key != "signals":
            if key == "segments" and len(value) > limits.MAX_SEGMENTS:
                raise DamagedError(f"it declares more than the limit of {limits.MAX_SEGMENTS} segments")
            return tuple(self._value(kind.__args__[0], item, key) for item in value)
        if isinstance(kind, type) and dataclasses.is_dataclass(kind):
            return self.build(kind, value)
        raise DamagedError(f"'{key}' has a value of the wrong type or size")

    def _signals(self, columns: dict[str, Any]) -> tuple[Signal, ...]:
        count = self._value(int, columns.get("count"), "count")
        if not 0 <= count <= min(limits.MAX_SIGNALS, self._signals_left):
            raise DamagedError(f"it declares {count} signals, beyond the limit of {limits.MAX_SIGNALS} or of all")
        self._signals_left -= count
        shared, varying = {}, {}
        kinds = _field_kinds(Signal)
        for key in filter(kinds.__contains__, columns):
            if isinstance(column := columns[key], list):
                if len(column) != count:
                    raise DamagedError("a column of the signals has the wrong length")
                is_text = kinds[key] is str and set(map(type, column)) == {str}
                varying[key] = column if is_text else [self._value(kinds[key], value, key) for value in column]
            else:
                shared[key] = self._value(kinds[key], column, key)
        # A frozen class sets its fields one by one, which would take longer than all else in opening a short record.
        signals, fields = tuple(object.__new__(Signal) for _ in range(count)), _SIGNAL_DEFAULTS | shared
        for signal, *row in zip(signals, *varying.values(), strict=True):
            vars(signal).update(fields)
            vars(signal).update(zip(varying, row, strict=True))
        return signals
