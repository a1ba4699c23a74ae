"""What spreadsheets and editors leave behind, and the flags that settle what a table leaves open."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from support import run, run_json
from table_texts import COUNTS, MILLIVOLTS, described, encoded, load, piped, restored, roles, table, values

import ecgzip

PLAIN = table("time (s),II (mV),V5 (mV)", "{t:.3f},{a:.3f},{b:.3f}")
LARGE = 50 * COUNTS[:, :1] + 1000
LONG = np.tile(COUNTS, (4, 1))


def changed(text, line, new):
    lines = text.split("\n")
    lines[line - 1] = new if isinstance(new, str) else new(lines[line - 1])
    return "\n".join(lines)


@pytest.mark.parametrize("head", ["No.,II", "No.,II\n#,mV", "No.,II\n,mV", "Zeile,II\n-,mV", ",II"])
@pytest.mark.parametrize("blank", [None, 0, 1, 300, 719])
def test_an_index_stays_one_with_a_blank_cell_or_a_row_of_units(head, blank):
    result, found = load(table(head, lambda n, a, **_: f"{'' if n == blank else n + 1},{a}"), fs=360)
    assert roles(result) == "index signal" and np.array_equal(found.physical, MILLIVOLTS[:, :1])


@pytest.mark.parametrize(
    "separator, cell",
    [
        (",", lambda value: f'"{value:,}"'),
        (",", lambda value: f'"{value:,.2f}"'),
        (";", lambda value: f"{value:,}".replace(",", ".")),
        (";", lambda value: f"{value:_.1f}".replace(".", ",").replace("_", ".")),
        (";", lambda value: f"{value:,}".replace(",", "'")),
        (";", lambda value: f"{value:,}".replace(",", " ")),
        ("\t", lambda value: f"{value:,}".replace(",", "\u202f")),
        ("\t", lambda value: f"{value:,}"),
    ],
)
def test_thousands_separators(separator, cell):
    found = load(table(f"n{separator}a", lambda n, **_: f"{n}{separator}{cell(int(LARGE[n, 0]))}"), fs=360)[1]
    assert np.array_equal(values(found), LARGE)


@pytest.mark.parametrize("first, later", [(995, 1005), (1005, 995)])
@pytest.mark.parametrize("way", [encoded, piped])
def test_a_thousands_separator_that_only_later_rows_show(first, later, way):
    samples = np.r_[first + np.arange(3000) % 4, later + np.arange(300) % 4]
    text = "n;a\n" + "".join(f"{n};{value:,}\n".replace(",", ".") for n, value in enumerate(samples))
    assert np.array_equal(values(ecgzip.decompress(way(text, fs=360)[1]))[:, 0], samples)


def test_decimal_commas_that_only_later_rows_show():
    assert values(load("0\n" * 2000 + "0,5\n0,25\n1,5\n", fs=360)[1])[-4:, 0].tolist() == [0, 0.5, 0.25, 1.5]


@pytest.mark.parametrize(
    "below, count",
    [
        ("End of data\n", 1),
        ("\nMean,0.1,0.2\nMax,1,2\n", 2),
        ("\n,0.1,0.2\n", 1),
        (",,\nExported 2020-01-13\n720 rows", 2),
        ("-----\n", 1),
    ],
)
def test_lines_below_the_table_are_a_note(below, count):
    result, found = load(PLAIN + below)
    assert np.array_equal(found.physical, MILLIVOLTS) and result.notes == [
        f"t.csv: {count} line(s) below the table are not stored"
    ]
    assert restored(encoded(PLAIN + below, exact=True)[1]) == (PLAIN + below).encode()


def test_a_total_is_no_sample_though_its_label_stands_in_a_text_column():
    assert load(table("lead,a", "II,{a}") + "Total,12.5\n", fs=360)[1].frames == 720


@pytest.mark.parametrize("cell", ["#DIV/0!", "#WERT!", "#REF!", "####", "inf", "1.2.3", "oops"])
@pytest.mark.parametrize("line", [2, 3, 400, 2500, 2881])
@pytest.mark.parametrize("column", [1, 2])
def test_a_bad_cell_is_named_by_line_and_column(cell, line, column):
    text = changed(table("a,b", "{a},{b}", LONG), line, f"{cell},0.5" if column == 1 else f"0.5,{cell}")
    if (cell, line, column) == ("oops", 2881, 1):  # such as `Sum,0.5`
        assert "1 line(s) below" in load(text, fs=360)[0].notes[0]
        return
    with pytest.raises(ecgzip.InputError, match=rf"line {line}, column {column}\b.*'{re.escape(cell)}'"):
        load(text, fs=360)


def test_text_that_only_later_rows_show_is_a_note_too():
    result, found = load(table("a,event", lambda n, a, **_: f"{a}," + "stands up" * (n == 2000), LONG), fs=360)
    assert roles(result) == "signal text" and found.frames == 2880 and "column 'event'" in result.notes[0]
    result, found = load(changed(PLAIN, 300, lambda line: line + ",#* stands up"))
    assert np.array_equal(found.physical, MILLIVOLTS) and "behind the last cell of 1 row(s)" in result.notes[0]


def test_whole_lines_in_quotes():
    assert np.array_equal(load("".join(f'"{line}"\n' for line in PLAIN.splitlines()))[1].physical, MILLIVOLTS)


def test_a_first_sample_is_no_count_though_both_channels_have_it():
    assert load(changed(table("a,b", "{adc},{adc}"), 2, "1024,1024"), fs=360)[1].frames == 720


def test_flags_overrule_what_was_understood():
    text = table("Rate: 100 Hz\nUnit: V\nx,y (V),z", "{a},{b},{n}")
    result, found = load(text, skip_rows=2, time_column="z", time_unit="ms", units="mV")
    assert (found.fs, described(found)) == (1000, ["x/mV", "y/mV"]) and result.table["lines_above"][:2] == [
        "skipped"
    ] * 2
    assert described(load(text, skip_rows=2, time_column=3, time_unit="us", units="uV,mmHg")[1]) == ["x/uV", "y/mmHg"]
    assert described(load(PLAIN, time_column="none", fs=100)[1]) == ["time/s", "II/mV", "V5/mV"]


def test_a_check_reads_the_table_as_the_encoder_was_told_to():
    Path("t.csv").write_text(table("junk,1\nx,z", "{a},{n}"))
    flags = ["--skip-rows", 1, "--time-column", "z", "--time-unit", "ms", "--units", "mV", "--max-error", "20uV"]
    run("encode", "t.csv", *flags)
    assert run_json("inspect", "t.csv.ecgz", "--against", "t.csv")["channels"][0]["errors"]["max_error"] == 4
    assert not run_json("encode", "t.csv", *flags[:-4], "--units", "uV", *flags[-2:], "--resume", "-f")["skipped"]


REFUSALS = {
    "no rate": (table("a", "{a}"), "it states no rate", "--fs 360"),
    "no unit of time": (table("timestamp,a", lambda n, a, **_: f"{4 * n},{a}"), "ms makes it 250 Hz", "--time-unit ms"),
    "another rate": (table("Rate: 500 Hz\nt (s),a", "{t:.4f},{a}"), "give 360 Hz, not the stated 500", "--fs 360"),
    "comma": ("fs=9\n12,5\n13,7\n11,2\n", "two channels or a decimal comma", "--n-channels 2"),
    "thousand": ("fs=9\n995\n1.005\n998\n", "thousands separator or a decimal mark", "--decimal ,"),
    "column numbers": ("0,1,2\n5,3,8\n6,2,9\n", "column numbers or samples", "--skip-rows 1 --fs 9"),
    "wrong count": (table("fs=9\na,b\n900,900", "{a},{b}"), "900 may be a count of rows", "--skip-rows 3 --fs 9"),
    "number above": (table("4711\nfs=9\nII", "{adc}"), "'fs=9' is not a number", "--skip-rows 2 --fs 9"),
    "long preamble": (table("words\n" * 5000 + "fs=9", "{a}"), "no row of numbers", "--skip-rows 5000"),
    "only times": (table("fs=9\nT", "{a}"), "no column of samples", "--time-column none"),
    "rows of channels": (
        "fs=9\n" + "\n".join(",".join(map(str, column)) for column in MILLIVOLTS.T),
        "seems to be a channel",
        "--n-channels 720",
    ),
    "rows that take turns": (
        table("fs=9\nlead,a", lambda n, a, b, **_: f"{'AB'[n % 2]},{(a, b)[n % 2]}"),
        "take turns among 2",
        "--n-channels 1",
    ),
    "two rates": (table("t (s),a,t (s),b", "{t:.4f},{a},{n},{b}"), "different rates", "--time-column 1"),
    "samples in a row": (
        table("fs=500\ntimestamp,a,b", lambda n, a, b, **_: f"{4 * n},{a},{b}"),
        "2 samples of one channel",
        "--time-column none",
    ),
    "start and rate as rows": (table("1578909600\n64", "{a}"), "1578909600 may be a time", "--skip-rows 2 --fs 64"),
    "a bad cell": (changed(PLAIN, 9, "0.019,#DIV/0!,0"), "line 9, column 2", "--exact"),
    "a cut row": (PLAIN + "2.0", "1 cell", "--exact"),
    "an empty row": ("fs=9\n1\n2\n\n3\n", "may be a missing sample", "--exact"),
    "no step": (table("fs=9\na (mV)", lambda t, **_: repr(float(np.sin(t)))), "no common step", "--max-error 5uV"),
}


@pytest.mark.parametrize("name", REFUSALS)
def test_a_refusal_names_its_cause_and_a_flag_that_works(name):
    text, cause, flags = REFUSALS[name]
    with pytest.raises(ecgzip.EcgzipError, match=cause) as refusal:
        encoded(text)
    assert flags.split()[0] in str(refusal.value)
    run("encode", "t.csv", *shlex.split(flags))


@pytest.mark.parametrize("rows", [[0, 5], [2500]])
def test_a_quoted_cell_may_have_line_ends_and_separators(rows):
    text = table("a,note", lambda n, a, **_: f"{a}," + '"one, 2;\n""3"",4\r\n5"' * (n in rows), LONG)
    result, found = load(text, fs=360)
    assert roles(result) == "signal text" and np.array_equal(found.physical, LONG[:, :1] / 200)
    assert restored(encoded(text, fs=360, exact=True)[1]) == text.encode()


def test_a_row_of_dashes_is_no_sample():
    assert load(table("n,a\n-,-", "{n},{a}"), fs=360)[1].frames == 720


@pytest.mark.parametrize(
    "head, row, expected",
    [
        ("time,a,T", "{t:.4f},{a},{b}", "time signal signal"),
        ("ECG,b", "{n},{b}", "signal signal"),
        ("a,b", "{a},{n}", "signal counter"),
    ],
)
def test_a_name_or_a_ramp_alone_takes_no_channel_away(head, row, expected):
    assert roles(load(table(head, row), fs=360)[0]) == expected


def test_a_row_that_begins_like_a_comment_is_kept():
    assert load(table("id,a", "#{n},{a}"), fs=360)[1].frames == 720
