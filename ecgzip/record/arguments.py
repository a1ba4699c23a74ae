"""What each argument of the public functions may be. A name means the same in all of them."""

import functools
import inspect
import io
import numbers
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, ParamSpec, TypeVar, cast

import numpy as np

from ecgzip.codec.options import Options
from ecgzip.errors import UsageError, WrongType
from ecgzip.system.names import is_url
from ecgzip.system.ranges import Ranges

P = ParamSpec("P")
R = TypeVar("R")


class _Kind(NamedTuple):
    wanted: str
    fits: Callable[[Any], object]


def is_whole(value: object) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike) and isinstance(text := os.fspath(value), str) and "\0" not in text


def is_list(value: Any) -> bool:
    """Of a known length, so that looking at its items does not use them up."""
    is_sized = isinstance(value, Iterable) and hasattr(value, "__len__") and getattr(value, "ndim", 1) == 1
    return is_sized and not isinstance(value, str | bytes | Mapping)


def _is_number(value: object) -> bool:
    return hasattr(value, "__float__") and not isinstance(value, str) and np.ndim(cast(Any, value)) == 0


def _is_text(value: object) -> bool:
    return isinstance(value, str)


def _is_binary(value: object, method: str) -> bool:
    return hasattr(value, method) and not isinstance(value, io.TextIOBase) and not getattr(value, "closed", False)


def _is_record(value: object) -> bool:
    is_in_memory = isinstance(value, np.ndarray | list | tuple) or any(
        hasattr(value, name) for name in ("d_signal", "seg_len", "signals", "__array__")
    )
    return is_path(value) or _is_binary(value, "read") or is_in_memory or isinstance(value, Ranges)


def _is_file(value: object) -> bool:
    is_stream = _is_binary(value, "read") and hasattr(value, "seekable")
    return is_path(value) or isinstance(value, bytes | bytearray | memoryview | Ranges) or is_stream


def _texts(value: Any) -> bool:
    return _is_text(value) or (is_list(value) and all(map(_is_text, value)))


def _channels(value: Any) -> bool:
    is_sound = is_list(value) and all(_is_text(item) or is_whole(item) for item in value)
    return is_sound or isinstance(value, str | Iterator)


def _are_numbers(value: Any) -> bool:
    return is_list(value) and all(map(_is_number, value))


def _is_band(value: Any) -> bool:
    return _is_text(value) or (_are_numbers(value) and len(value) == 2)


_KINDS = {
    name: _Kind(wanted, fits)
    for names, wanted, fits in [
        ("record", "a path, an open binary stream, an array, a Recording or a wfdb.Record", _is_record),
        ("file data", "a path, a URL, bytes or an open binary stream", _is_file),
        ("output", "a path or an open binary stream", lambda value: is_path(value) or _is_binary(value, "write")),
        ("subject against name", "a path", is_path),
        ("keys", "a list of records' names or numbers", lambda value: is_list(value) or isinstance(value, Iterator)),
        ("inputs folder place", "a path, or several", lambda value: is_path(value) or isinstance(value, Iterable)),
        ("algorithm effort format scheduler time_unit decimal annotator layout", "a string", _is_text),
        ("names units comments only exclude", "a string, or a list of strings", _texts),
        ("channels keep_lossless", "a list of names or numbers, or a string such as '0,V5'", _channels),
        ("prd ratio fs n_channels skip_rows jobs fill mm_per_s mm_per_mv", "a number", _is_number),
        ("gain", "a number, or one for each channel", lambda value: _is_number(value) or _are_numbers(value)),
        ("first_frame frames", "a whole number", is_whole),
        ("time_column", "a name or a number", lambda value: _is_text(value) or is_whole(value)),
        ("bandpass", "a pair of corners in Hz, or a string such as '1-25'", _is_band),
        (
            "force resume add derive patient salvage annotations full_disclosure",
            "True or False",
            lambda value: not getattr(value, "ndim", 0),
        ),
        ("start stop block max_error rms", "a number or a string", lambda value: not getattr(value, "ndim", 0)),
        ("progress", "a function of what is done and its total", callable),
        (
            "metadata exact channels_first",
            "True or False",
            lambda value: isinstance(value, int | np.bool_),
        ),
    ]
    for name in names.split()
}


def check(name: str, value: object) -> None:
    if (kind := _KINDS.get(name)) and not kind.fits(value):
        found = type(value).__name__ + (f" {value!r:.40}" if isinstance(value, str | numbers.Number) else "")
        raise WrongType(f"{name} must be {kind.wanted}, not {found}")
    if name == "output" and is_url(value):
        raise UsageError("an output cannot be a URL", "write it to this machine, and upload it", subject=value)


def checked(function: Callable[P, R]) -> Callable[P, R]:
    """None stands for "not given", except where there is no default or that is a number."""
    parameters = (signature := inspect.signature(function)).parameters
    known = {*parameters, *(Options.__annotations__ if "options" in parameters else ())} - {"self", "options"}
    needed = {name for name, given in parameters.items() if given.default is given.empty or is_whole(given.default)}

    @functools.wraps(function)
    def call(*given: P.args, **named: P.kwargs) -> R:
        if unknown := named.keys() - known:
            raise WrongType(f"unknown option '{min(unknown)}'", f"{function.__name__} takes {', '.join(sorted(known))}")
        for name, value in (*zip(parameters, given, strict=False), *named.items()):
            is_each = name == "start" and "keys" in parameters and is_list(value)  # a time for each record
            if value is not None or name in needed:
                for item in cast(Any, value) if is_each else [value]:
                    check(name, item)
        try:
            return function(*given, **named)
        except TypeError:
            try:
                signature.bind(*given, **named)
            except TypeError as error:
                raise WrongType(str(error), subject=function.__name__) from None
            raise

    return call
