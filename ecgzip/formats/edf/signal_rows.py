"""A signal's fields in a new EDF header."""

import contextlib
import unicodedata

from ecgzip.errors import OutputError
from ecgzip.formats.edf.header import SIGNAL_FIELDS, Fields
from ecgzip.model.record import Signal, Source
from ecgzip.model.units import ascii_units, volt_symbol

_EXACT = 1e-3  # ADC units by which a stated end of the range may be off
_WIDENING = 250  # ADC units by which an end may move, to one whose physical value fits eight characters
_ROUNDED = 0.5  # beyond this, the range is narrowed if it cannot be widened
_ROUGH = 1e-5  # of the range: a scale that is off by more than this too is refused


def signal_row(source: Source, signal: Signal, frames: int, bits: int) -> Fields:
    """Return a signal's header fields, for data records of `frames` frames."""
    top = 1 << bits - 1
    low, high = max(signal.low, -top), min(signal.high, top - 1)
    if low >= high:
        low, high = (low - 1, low) if low > 0 else (low, low + 1)
    low, high = _stated_end(signal, low, -1, -top), _stated_end(signal, high, 1, top - 1)
    error = max(_error(signal, low), _error(signal, high))
    physical = [eight(_physical(signal, end)) for end in (low, high)]
    if error > max(_ROUNDED, _ROUGH * (high - low)) or low >= high or physical[0] == physical[1]:
        raise OutputError(f"EDF cannot state the scale of {signal.name}", "use WFDB or CSV", subject=source.label)
    if error > _ROUNDED:
        source.note(f"EDF's eight digits round the scale of {signal.name}; its samples are unchanged")
    texts = {
        "label": signal.name.replace("DF Annotations", "DF_Annotations"),
        "units": ascii_units(volt_symbol(signal.units)) if signal.gain else "",
        "transducer": signal.transducer,
        "prefiltering": signal.prefiltering,
    }
    return (
        dict.fromkeys(SIGNAL_FIELDS, b"")
        | {name: field_bytes(source, text, SIGNAL_FIELDS[name]) for name, text in texts.items()}
        | {"physical minimum": physical[0], "physical maximum": physical[1]}
        | {"digital minimum": b"%d" % low, "digital maximum": b"%d" % high}
        | {"samples in a data record": b"%d" % (frames * signal.per_frame)}
    )


def _physical(signal: Signal, sample: int) -> float:
    return (sample - signal.baseline) / signal.gain if signal.gain else sample


def _error(signal: Signal, sample: int) -> float:
    """Return the error, in ADC units, of writing this sample's physical value in the header."""
    text = eight(exact := _physical(signal, sample))
    return abs((float(text) - exact) * (signal.gain or 1)) if len(text) <= 8 else float("inf")


def _stated_end(signal: Signal, end: int, outwards: int, limit: int) -> int:
    """An end of the digital range, near the signal's own, whose physical value can be stated as well as may be."""
    if _error(signal, end) <= _EXACT:
        return end
    wider = range(end, end + outwards * (min(_WIDENING, abs(limit - end)) + 1), outwards)
    narrower = range(end, end - outwards * _WIDENING, -outwards)
    for ends in (wider, narrower):
        best = min(ends, key=lambda end: max(_error(signal, end), _EXACT))
        if _error(signal, best) <= _ROUNDED:
            return best
    return end


def eight(value: float) -> bytes:
    """As many decimals as fit eight characters."""
    for decimals in range(7, 0, -1):
        if len(text := f"{value:.{decimals}f}".rstrip("0").rstrip(".")) <= 8:
            return text.encode()
    return b"%.0f" % value


def field_bytes(source: Source, text: str, width: int) -> bytes:
    """Encode a field in ASCII, as EDF requires.

    A record read from EDF keeps its other letters. A change gets a note.
    """
    if source.record.kind == "edf" and text.isprintable():
        for encoding in ("cp1252", "utf-8"):
            with contextlib.suppress(UnicodeEncodeError):
                if len(data := text.encode(encoding)) <= width:
                    return data
    letters = unicodedata.normalize("NFKD", ascii_units(" ".join(text.split())).replace("°", "deg"))
    plain = "".join(letter if " " <= letter <= "~" else "?" for letter in letters if not unicodedata.combining(letter))[
        :width
    ]
    if plain != text:
        source.note(f"EDF holds {width} ASCII characters there, so '{text}' becomes '{plain}'")
    return plain.encode()
