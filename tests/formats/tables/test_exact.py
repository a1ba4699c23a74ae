"""--exact: the very bytes back, for little more than the samples, and never much more than xz."""

import datetime
import random
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import reference
from generate import ecg
from support import Pipe, read, run, run_json
from table_texts import EPOCH, MILLIVOLTS, START, encoded, piped, restored, table, values, without, xz_size

import ecgzip
from ecgzip.formats.csv.exact import fitting, recorder
from ecgzip.formats.csv.exact.style import Form, Grid, Style, Trim

LONG = ecg(30, 360, ("II", "V5")).astype(int)
PLAIN = table("Made by a logger\ntime (s),II (mV),V5 (mV),state", "{t:.4f},{a:.3f},{b:.3f},ok")

NUMBERS = [
    "{:.3f}",
    "{:g}",
    "{!r}",
    "{:.6f}",
    "{:+.3f}",
    "{:9.3f}",
    "{:<9.3f}",
    "{:08.3f}",
    "{:.18e}",
    "{:.4E}",
    '"{:.3f}"',
]
TIMES = {
    "": None,
    "time (s)": lambda n, rate: repr(n / rate),
    "Time [s]": lambda n, rate: f"{7 + n * (1 / rate):.4f}",
    "t_ms": lambda n, rate: f"{n / rate * 1000:.3f}",
    "timestamp": lambda n, rate: str(EPOCH * 10**9 + n * 10**9 // rate),
    "unix": lambda n, rate: repr(EPOCH + n / rate),
    "date": lambda n, rate: (START + datetime.timedelta(seconds=n / rate)).isoformat(),
    "sample": lambda n, rate: str(n + 1),
}


def spelt(rng, millivolts, rate):
    """One table in a random spelling."""
    separator, number, title = (
        rng.choice([",", ";", "\t", "|", " ", ", "]),
        rng.choice(NUMBERS),
        rng.choice(list(TIMES)),
    )
    point, minus = rng.choice(".," if separator in ";\t|" else "."), rng.choice("--−")
    has_text, end = rng.random() < 0.3, rng.choice(["", "", separator.strip()])
    names = [f'"{name}"' for name in [title] * bool(title) + ["II (mV)", "V5 (mV)"] + ["state"] * has_text]
    lines = [
        *rng.choice([[], ["Recorded in room 4", ""], ["# Gerät: 12"]]),
        f"Sampling rate: {rate} Hz",
        separator.join(names) + end,
    ]
    for n, row in enumerate(millivolts.tolist()):
        cells = [number.format(value).replace("-", minus, value < 0) for value in row]
        cells = (
            [cell.replace(".", point) for cell in [TIMES[title](n, rate)] * bool(title) + cells]
            if title
            else [cell.replace(".", point) for cell in cells]
        )
        lines.append(separator.join(cells + ["rest" if n < 500 else "walk"] * has_text) + end)
    line_end = rng.choice(["\n", "\r\n", "\r"])
    text = line_end.join(lines + rng.choice([[], [""], ["", "End of data", ""]]))
    encoding = rng.choice(["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be", *["cp1252"] * (minus == "-")])
    is_marked = encoding.startswith("utf-32") or (encoding != "cp1252" and rng.random() < 0.5)
    return ("\ufeff" * is_marked + text).encode(encoding)


@pytest.mark.parametrize("seed", range(60))
def test_one_table_in_many_spellings_gives_the_same_samples_and_its_own_bytes(seed):
    rng = random.Random(seed)
    rate, way = rng.choice([250, 360, 400, 512]), rng.choice([encoded, encoded, piped])
    data = spelt(rng, MILLIVOLTS, rate)
    plain, exact = way(data)[1], way(data, exact=True)[1]
    for found in map(ecgzip.decompress, (plain, exact)):
        assert (found.fs, [(signal.name, signal.units) for signal in found.signals]) == (
            rate,
            [("II", "mV"), ("V5", "mV")],
        )
        assert np.array_equal(found.physical, MILLIVOLTS)
    assert restored(exact) == data and len(exact) <= min(1.05 * len(plain), xz_size(data)) + 300
    assert list(reference.restore(reference.decode(exact)).values()) == [data]


SUMS = np.cumsum(np.full(len(LONG), 1 / 360)).tolist()
REGULAR = {
    "products": lambda n, uv, **_: f"{n * (1 / 360)!r},{uv // 5 * 0.005!r}",
    "volts": lambda t, a, **_: f"{t:.18e} {a / 1000:.18e}",
    "float32": lambda t, a, **_: f"{np.float32(t)!s},{np.float32(a)!s}",
    "float32 as double": lambda t, a, **_: f"{t:.5f},{float(np.float32(a))!r}",
    "sums": lambda n, a, **_: f"{SUMS[n]!r},{a}",
    "a long gain": lambda t, uv, **_: f"{t:g}\t{uv / 7247 * 3.3:.15g}",
    "six digits": lambda t, uv, **_: f"{t / 60:g}\t{uv * 10 / 2**15:g}",
    "negative zeros": lambda n, a, **_: f"{a + (n % 7 - 3) * 1e-4:.3f}",
    "clock": "'{when:%H:%M:%S.%f}',{a:.3f},{b:.3f}",
}


@pytest.mark.parametrize("name", REGULAR)
def test_a_regular_table_costs_a_twentieth_more_at_most(name):
    text = table("", REGULAR[name], LONG)
    plain, exact = encoded(text, fs=360)[1], encoded(text, fs=360, exact=True)[1]
    assert restored(exact) == text.encode() and len(exact) <= 1.05 * len(plain) + 300


def irregular(name, rows):
    rng = random.Random(name)
    steps = np.cumsum([rng.expovariate(360) for _ in range(rows)])
    cells = {
        "random times": lambda n, a, **_: f"{steps[n]:.6f},{a}",
        "random dates": lambda n, a, **_: f"{START + datetime.timedelta(seconds=steps[n])},{a}",
        "random text": lambda a, **_: f"{rng.getrandbits(64):x},{a},{rng.choice(['N', 'V', 'a, b'])!r}".replace(
            "'", '"'
        ),
        "random spelling": lambda a, **_: (
            " " * rng.randrange(3) + rng.choice(NUMBERS).format(a) + rng.choice(["", "\r"])
        ),
        "noise": lambda **_: f"{rng.gauss(0, 1)!r},{rng.gauss(0, 1):.18e}",
        "noise of six digits": lambda **_: f"{rng.gauss(0, 100):g}",
        "noise of any size": lambda **_: f"{rng.gauss(0, 1) * 10 ** rng.randrange(-9, 9):.3g}",
        "few values": lambda **_: rng.choice(["0.001", "250000", "-3.5", "NaN"]),
        "constant": lambda **_: "1.5," * 11 + "2",
        "periodic": lambda n, **_: ";".join(f"{np.sin(n % 90 / 14 + lead):.4f}" for lead in range(12)),
        "blank cells": lambda t, a, b, **_: f"{t:.4f},{rng.choice([a, a, '', 'NA'])},{b}",
    }
    return table("", cells[name], LONG[:rows]).encode()


@pytest.mark.parametrize("rows", [3, 100, 5000])
@pytest.mark.parametrize(
    "name",
    [
        "random times",
        "random dates",
        "random text",
        "random spelling",
        "noise",
        "noise of six digits",
        "noise of any size",
        "few values",
        "constant",
        "periodic",
        "blank cells",
    ],
)
def test_any_table_is_about_as_small_as_xz_makes_it(name, rows):
    data = irregular(name, rows)
    exact = encoded(data, fs=360, exact=True)[1]
    assert restored(exact) == data and len(exact) <= xz_size(data) + 300
    assert list(reference.restore(reference.decode(exact)).values()) == [data]


def test_missing_rows_comments_and_any_bytes_come_back():
    data = (
        without(PLAIN, 100, 101, 300).replace("\n0.5000", "\n# a pause\n\n0.5000").encode()
        + b"End "
        + bytes(range(14, 256))
        + b"\0\1"
    )
    packed = encoded(data, exact=True)[1]
    assert restored(packed) == data and np.isnan(ecgzip.decompress(packed).physical[:, 0]).sum() == 3


def test_a_long_table_has_several_sections_and_comes_through_pipes(monkeypatch):
    monkeypatch.setattr(recorder, "_SECTION_SAMPLES", 30_000)
    text = table("t,a,b", "{t:.4f},{a:.3f},{b:.3f}", np.tile(LONG, (8, 1)))
    packed = piped(text, exact=True)[1]
    assert restored(Pipe(packed)) == text.encode() and packed.count(b"\x06\x00") > 2


def test_the_command_restores_the_file_and_checks_its_bytes():
    Path("t.txt").write_text(PLAIN)
    assert "not stored" not in run("encode", "t.txt", "--exact").err
    run("decode", "t.txt.ecgz", "-o", "out")
    assert Path("out/t.txt").read_text() == PLAIN
    info = run_json("inspect", "t.txt.ecgz", "--against", "t.txt")
    assert info["byte_exact"] and not info["lossy"]
    Path("t.txt").write_text(PLAIN.replace("logger", "Logger"))
    assert "bytes" in run("inspect", "t.txt.ecgz", "--against", "t.txt", code=4).err


def test_a_part_or_a_conversion_is_written_anew_with_a_note():
    packed = encoded(PLAIN, exact=True)[1]
    for name, options in (("part.csv", {"stop": 1}), ("all.edf", {})):
        assert any("own text" in note for note in ecgzip.decode(packed, name, **options).notes)
        np.testing.assert_allclose(values(read(name))[:360], MILLIVOLTS[:360], atol=1e-9)


@pytest.mark.parametrize("options", [{"prd": 5}, {"channels": [0]}, {"stop": 1}, {"bandpass": "1-40"}])
def test_it_takes_nothing_that_would_change_the_file(options):
    with pytest.raises(ecgzip.UsageError, match="--exact"):
        encoded(PLAIN, exact=True, **options)


def test_resume_tells_an_exact_file_from_a_plain_one():
    Path("t.csv").write_text(PLAIN)
    assert [ecgzip.encode("t.csv", exact=exact, resume=True, force=True).skipped for exact in (False, True, True)] == [
        False,
        False,
        True,
    ]


def test_damage_to_the_text_leaves_the_samples_to_salvage():
    packed = bytearray(encoded(PLAIN, exact=True)[1])
    packed[packed.index(b"\x06\x00\x00\x01\x00") + 30] ^= 1
    with pytest.raises(ecgzip.DamagedError):
        restored(bytes(packed))
    assert ecgzip.decode(bytes(packed), "x.csv", salvage=True).damage and np.array_equal(
        read("x.csv").physical, MILLIVOLTS
    )


def test_a_feed_that_is_cut_keeps_its_last_half_line():
    data = table("", "{a},{b}").encode() + b"0.5"
    result, packed = piped(data, fs=360, exact=True, block=1)
    assert restored(packed) == data and "from line 721 on" in result.notes[0]


@pytest.mark.parametrize("grid, form", [(grid, form) for grid in Grid for form in Form if grid or form < 2])
def test_a_style_prints_as_printf_and_as_the_reference_does(grid, form):
    style = Style(grid, form, 7, Trim.ZEROS * (form > 0), lowest=-4, beyond=7)
    for value in np.float32([0.0, -0.0, 0.5, -0.145, 1e-5, 123456.789, 2.0**-20, 2.0**40, 1 / 3]):
        text = style.text_of(style.code_of(float(value))).decode()
        assert text == f"{float(value):.7{'fg'[form]}}" if form < 2 else type(value)(text) == value
    counts = np.arange(-40, 40)
    with mock.patch.object(fitting, "styles_for", return_value=[style]):
        data = b"".join(style.text_of(style.code_of(count / 8)) + b"\n" for count in counts.tolist())
        assert list(reference.restore(reference.decode(encoded(data, fs=9, exact=True)[1])).values()) == [data]


def test_a_section_may_take_several_pieces():
    rng = random.Random(0)
    data = table("a,id", lambda a, **_: f"{a},x{rng.randbytes(110).hex()}", LONG).encode()
    packed = encoded(data, fs=360, exact=True)[1]
    assert len(packed) > 1 << 20 and restored(packed) == data
    assert list(reference.restore(reference.decode(packed)).values()) == [data]


@pytest.mark.parametrize("way", [encoded, piped])
def test_lines_that_are_no_rows_are_kept_and_what_they_spoil_is_invalid(way):
    lines = PLAIN.splitlines(keepends=True)
    lines[12], lines[22] = "0.0278,#DIV/0!,0.5,ok\n", "0.0556,0.5\n"
    text = "".join([*lines[:400], lines[1], *lines[400:]])
    result, packed = way(text, exact=True)
    found, expected = ecgzip.decompress(packed).physical, MILLIVOLTS.copy()
    expected[10], expected[20] = (np.nan, 0.5), np.nan
    np.testing.assert_array_equal(found, expected)
    assert restored(packed) == text.encode() and "3 line(s) from line 13 on" in result.notes[0]
