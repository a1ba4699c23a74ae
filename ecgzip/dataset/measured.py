"""The errors that were measured against the originals, for each lossy record and for a whole store."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ecgzip.codec.reports.physical import MICROVOLTS


class Measured(NamedTuple):
    """The errors of one record against its original. Each is that of the channel in which it is highest.

    Attributes
    ----------
    max_error, rms : float
        The largest error of any sample, and the RMS error.
    units : str
        The units of both: "µV" if a voltage has changed. Channels in other units are then left out.
    prdn : float or None
        The PRDN in percent. It is None if only flat channels have changed.
    is_bounded : bool
        Whether the record was encoded with a maximum error.
    """

    max_error: float
    rms: float
    units: str
    prdn: float | None
    is_bounded: bool


def measured_of(info: dict[str, Any]) -> Measured | None:
    """Sum up the channels of a record's `Archive.info`. Returns None if no sample has changed."""
    changed = [channel for channel in info["channels"] if channel["errors"]["max_error"]]
    if not changed:
        return None
    units = min((channel["physical_errors"]["units"] for channel in changed), key=MICROVOLTS.__ne__)
    changed = [channel for channel in changed if channel["physical_errors"]["units"] == units]
    largest, rms = (max(channel["physical_errors"][key] for channel in changed) for key in ("max_error", "rms"))
    prdns = [channel["errors"]["prdn"] for channel in changed if channel["errors"]["prdn"] is not None]
    return Measured(largest, rms, units, max(prdns, default=None), bool(info["promise"]["max_error"]))


def worst_first(records: Mapping[str, Measured]) -> dict[str, Measured]:
    """Sort records by their largest error, with voltages first.

    If all were encoded with a maximum error, nearly all of them reach it. They are then sorted by their RMS error.
    """
    by_rms = all(errors.is_bounded for errors in records.values())

    def place(name: str) -> tuple[bool, str, float, float, str]:
        errors = records[name]
        return (
            errors.units != MICROVOLTS,
            errors.units,
            -(errors.rms if by_rms else errors.max_error),
            -errors.rms,
            name,
        )

    return {name: records[name] for name in sorted(records, key=place)}


def overall(records: Mapping[str, Measured]) -> dict[str, Any] | None:
    """Return the highest of each error, over the records that have the same units as the first."""
    if not records:
        return None
    units = next(iter(records.values())).units
    alike = [errors for errors in records.values() if errors.units == units]
    return {
        "records": len(alike),
        "max_error": max(errors.max_error for errors in alike),
        "rms": max(errors.rms for errors in alike),
        "units": units,
        "prdn": max((errors.prdn for errors in alike if errors.prdn is not None), default=None),
    }
