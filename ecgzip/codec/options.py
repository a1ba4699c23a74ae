"""The options of an encode: as users give them, and checked."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

from ecgzip.algorithms.table import ALGORITHMS, EFFORTS, Algorithm
from ecgzip.errors import UsageError, WrongType
from ecgzip.formats.reading import Hints
from ecgzip.formats.table import format_named
from ecgzip.model.promise import Promise, TableOptions
from ecgzip.model.units import TIME_UNITS, Amount, ascii_units, parse_band, parse_time

Channels = str | Sequence[int | str]
Time = str | float


class Options(TypedDict, total=False):
    """The keyword arguments of `encode`, `encode_all` and `compress`.

    They correspond to the flags of `ecgzip encode`. Every key is optional, and None means "not given". Without a target
    (`max_error`, `rms`, `prd` or `ratio`) and without an `algorithm`, compression is lossless. An error target holds
    for each channel of each block. The function that gets the options raises `UsageError` if a key is unknown, a value
    is out of range, or the algorithm cannot promise a target.

    Attributes
    ----------
    algorithm : str, optional
        A name with optional keys, such as "sapa2" or "sapa2:pack=entropy". The default is "beat" if there is a target,
        and "lossless" otherwise.
    max_error : str or float, optional
        The largest error of any sample: a number in ADC units, or a voltage such as "10uV" or "0.01mV".
    rms : str or float, optional
        The largest RMS error, in the same form as `max_error`.
    prd : float, optional
        The largest PRDN (the PRD with the mean removed), in percent, from 0 to 100.
    ratio : float, optional
        The smallest compression ratio of the whole file. It sets no bound on the error, and cannot be combined with
        another target.
    effort : {"fast", "default", "best"}, optional
        Trades encoding time for size, for the algorithms "lossless" and "beat".
    channels : str or list of str or int, optional
        The channels to keep: names, or numbers counted from 0, as a list or as text such as "0,V5". All by default.
    start, stop : float or str, optional
        The time span to keep, in seconds or as text such as "5min" or "1:30:00". The whole record by default.
    block : float or str, optional
        The duration of a block, in the same form. A block is the unit of streaming, and of seeking in a lossy file.
    annotations : bool, optional
        False leaves out the annotation files.
    bandpass : str or (float, float), optional
        The corners of a band-pass filter in Hz, such as "1-25" or (1, 25). The filter runs before encoding, and the
        targets refer to the filtered signal.
    format : str, optional
        The input format, if the name and the content do not show it: "wfdb", "edf", "csv", "raw", "dicom", "muse",
        "aecg", "sierra", "cardiosoft" or "ishne".
    fs : float, optional
        The sampling rate in Hz, for input that does not state it.
    n_channels : int, optional
        The number of channels of raw input.
    gain : float or list of float, optional
        ADC units per mV, for input that holds ADC values and does not state its gain. An array may have one for each
        channel.
    comments : str or list of str, optional
        The lines of comments that are stored with an array, such as "age: 61".
    keep_lossless : str or list of str or int, optional
        Channels that are never coded lossily or filtered, in the same form as `channels`.
    exact : bool, optional
        True also keeps a table's text, so that the file is restored byte for byte. It cannot be combined with a lossy
        target, a filter, a selection or `metadata=False`.
    metadata : bool, optional
        False leaves out comments, patient fields, dates and annotation texts.
    units : str or list of str, optional
        The units of the values of a table or an array: "mV", or one for each channel, as in "mV,mmHg".
    time_column : str or int, optional
        The column of a table that holds the times: its name, its number counted from 1, or "none".
    time_unit : {"s", "ms", "us", "ns"}, optional
        The unit of the times in that column.
    skip_rows : int, optional
        How many lines to skip at the start of a table.
    decimal : {".", ","}, optional
        The decimal mark of a table, if it cannot be detected.
    names : str or list of str, optional
        The channel names of an array.
    channels_first : bool, optional
        True if an array has a row for each channel. By default it has a column for each channel.
    """

    algorithm: str | None
    max_error: str | float | None
    rms: str | float | None
    prd: float | None
    ratio: float | None
    effort: str | None
    channels: Channels | None
    start: Time | None
    stop: Time | None
    block: Time | None
    annotations: bool | None
    bandpass: str | tuple[float, float] | None
    format: str | None
    fs: float | None
    n_channels: int | None
    gain: float | Sequence[float] | None
    comments: str | Sequence[str] | None
    keep_lossless: Channels | None
    exact: bool | None
    metadata: bool | None
    units: str | Sequence[str] | None
    time_column: str | int | None
    time_unit: str | None
    skip_rows: int | None
    decimal: str | None
    names: str | Sequence[str] | None
    channels_first: bool | None


@dataclass(frozen=True)
class Plan:
    """Options that make sense together, before any input is looked at."""

    algorithm: Algorithm
    settings: dict[str, Any]
    promise: Promise
    effort: str
    start: float | None
    stop: float | None
    block: float | None
    decodes_again: bool = True  # False only if it is lossless, and the caller checks the whole output


def seconds(value: Time | None) -> float | None:
    return None if value is None else parse_time(value)


def listed(texts: str | Sequence[str] | None) -> list[str]:
    return [] if texts is None else texts.split(",") if isinstance(texts, str) else list(map(str, texts))


def gains_of(options: Options) -> list[float]:
    """None, one for all channels, or one for each."""
    gain: Any = options.get("gain")
    return [] if gain is None else list(gain) if getattr(gain, "ndim", 1) and hasattr(gain, "__len__") else [gain]


def hints_of(options: Options) -> Hints:
    """What the options tell a reader."""
    return Hints(
        fs=options.get("fs"),
        n_channels=options.get("n_channels"),
        gain=next(iter(gains_of(options)), None),
        annotations=options.get("annotations") is not False,
        live=options.get("block") is not None,
        exact=bool(options.get("exact")),
        table=_table_options(options),
    )


def _table_options(options: Options) -> TableOptions:
    column, unit, rows = options.get("time_column"), options.get("time_unit"), options.get("skip_rows")
    if unit is not None and (unit := ascii_units(unit)) not in TIME_UNITS:
        raise UsageError(f"'{unit}' is not a time unit", f"choose from {', '.join(TIME_UNITS)}")
    if options.get("decimal") not in (None, ".", ","):
        raise UsageError("--decimal must be . or ,")
    _number("--skip-rows", rows, 0, 1e6)
    return TableOptions(
        units=",".join(listed(options.get("units"))) or None,
        time_column=None if column is None else str(column),
        time_unit=unit,
        skip_rows=None if rows is None else int(rows),
        decimal=options.get("decimal"),
        channels=None if (channels := options.get("n_channels")) is None else int(channels),
    )


def make_plan(options: Options) -> Plan:
    if unknown := options.keys() - Options.__annotations__.keys():
        raise WrongType(f"unknown option '{min(unknown)}'")
    amounts = {"max-error": options.get("max_error"), "rms": options.get("rms")}
    targets = {**amounts, "prd": options.get("prd"), "ratio": options.get("ratio")}
    given = [name for name, value in targets.items() if value is not None]
    name, _, key_text = (options.get("algorithm") or ("beat" if given else "lossless")).partition(":")
    if name not in ALGORITHMS:
        raise UsageError(f"there is no algorithm '{name}'", f"choose from {', '.join(ALGORITHMS)}")
    algorithm = ALGORITHMS[name]
    settings, key_text = parse_keys(algorithm, key_text)
    _check_goals(algorithm, given, settings)

    if algorithm.epsilons and not given:
        amounts["max-error"] = algorithm.epsilons * settings[algorithm.goal_key]
    largest, rms = ("" if amount is None else str(Amount.parse(str(amount))) for amount in amounts.values())
    band = options.get("bandpass")
    promise = Promise(
        algorithm=name,
        settings=key_text,
        max_error=largest,
        rms=rms,
        prd=_number("--prd", options.get("prd"), 0, 100),
        ratio=_number("--ratio", options.get("ratio"), 1, 1e6),
        bandpass=() if band is None else parse_band(band),
        metadata=options.get("metadata") is None or bool(options.get("metadata")),
    )
    _number("--fs", options.get("fs"), 1e-9, 1e9)
    for gain in gains_of(options):
        _number("--gain", gain, 1e-12, 1e15)
    _number("--n-channels", options.get("n_channels"), 1, 4096)
    format_named(options.get("format"))
    if (effort := options.get("effort") or "default") not in EFFORTS:
        raise UsageError(f"'{effort}' is not an effort", f"choose from {', '.join(EFFORTS)}")
    if (block := seconds(options.get("block"))) == 0:
        raise UsageError("--block must be longer than zero")
    start, stop = seconds(options.get("start")), seconds(options.get("stop"))
    _table_options(options)
    is_whole = options.get("channels") is None and not start and stop is None
    if options.get("exact") and (promise.remark() or not is_whole):
        raise UsageError("--exact gives the whole file back as it is, so it takes no target, filter, channels or span")
    if options.get("exact") and not promise.metadata:
        raise UsageError("--exact keeps all of a table's text, and --no-metadata leaves some out", "give one")
    return Plan(algorithm, settings, promise, effort, start, stop, block)


def _number(flag: str, value: float | None, low: float, high: float) -> float | None:
    if value is not None and not (math.isfinite(value) and low <= value <= high):
        raise UsageError(f"{flag} must be from {low:g} to {high:g}, not {value:g}")
    return None if value is None else float(value)


def parse_keys(algorithm: Algorithm, text: str) -> tuple[dict[str, Any], str]:
    """Every key's value, and the given ones as tidy text."""
    keys = algorithm.keys
    given: dict[str, str] = {}
    for pair in filter(None, text.split(",")):
        name, _, value = (word.strip() for word in pair.partition("="))
        if name not in keys:
            raise UsageError(f"{algorithm.name} has no key '{name}'", f"it takes {', '.join(keys) or 'none'}")
        if name in given:
            raise UsageError(f"the key '{name}' is given twice", subject=algorithm.name)
        given[name] = value
    settings = {name: key.parse(name, given[name]) if name in given else key.default for name, key in keys.items()}
    return settings, ",".join(f"{name}={given[name]}" for name in keys if name in given)


def _check_goals(algorithm: Algorithm, targets: list[str], settings: dict[str, Any]) -> None:
    for target in targets:
        if target not in algorithm.targets:
            able = ", ".join(row.name for row in ALGORITHMS.values() if target in row.targets)
            raise UsageError(f"{algorithm.name} cannot promise --{target}", f"these can: {able}")
    goals = [f"--{target}" for target in targets]
    possible = [f"--{target}" for target in algorithm.targets]
    if algorithm.goal_key:
        possible.append(f"-a {algorithm.name}:{algorithm.goal_key}=N")
        goals += [] if settings[algorithm.goal_key] is None else [algorithm.goal_key]
    if possible and not goals:
        raise UsageError(f"{algorithm.name} needs {' or '.join(possible)}")
    if len(goals) > 1 and (not algorithm.combines or "ratio" in targets):
        raise UsageError(f"{algorithm.name} cannot promise {' and '.join(goals)} together", "give one")
