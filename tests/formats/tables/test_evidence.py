"""Clocks against row counters and --fs, starts above a table, and rows that hold no samples."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import INVALID, Pipe

import ecgzip

ROWS = np.arange(3000)
VALUES = np.random.default_rng(0).integers(-99, 99, len(ROWS))
JITTER = np.random.default_rng(1).uniform(0, 7, len(ROWS))
EPOCH = 1_600_000_000_000


def stalled(times, at, length):
    """The rows of a stall arrive together at its end."""
    return np.where(ROWS >= at, np.maximum(times, times[at] + length), times)  # noqa: SIM300


CLOCKS = {
    "late packets": 4 * ROWS + JITTER + np.clip(24 - np.abs(ROWS - 1030) / 3, 0, 24) * (ROWS >= 1000),
    "slow to catch up": 4 * ROWS + np.clip(60 - (ROWS - 1500) / 1.5, 0, 60) * (ROWS >= 1500),
    "a stall": stalled(4 * ROWS + JITTER, 1200, 900),
    "a short stall": stalled(4.0 * ROWS, 1200, 13),
    "drifting": 4 * ROWS + np.abs(ROWS - 1200) * 0.03 + JITTER / 9,
}


@pytest.fixture(params=[(",", "\n", ""), (";", "\r\n", ""), ("\t", "\r", "Export of a patch\n\n")], ids=str)
def encoded(request, tmp_path):
    """Saves a table in one of several ways, and gives its archive and the notes."""
    separator, line_end, title = request.param

    def encode(text, piped=False, **options):
        data = (title + text).replace(",", separator).replace("¸", ",").replace("\n", line_end).encode()
        (path := Path(tmp_path, "t.csv")).write_bytes(data)
        done = ecgzip.encode(Pipe(data) if piped else path, tmp_path / "t.ecgz", force=True, format="csv", **options)
        return ecgzip.open(done.output.read_bytes()), " ".join(done.notes)

    return encode


def table(times, counter=None, kept=ROWS, name="Sample Index"):
    columns = [*([counter] if counter is not None else []), VALUES, EPOCH + np.rint(times).astype(int)]
    head = f"%Sample Rate = 250 Hz\n{f'{name},' * (counter is not None)}ECG [uV],Timestamp\n"
    return head + "".join(",".join(map(str, row)) + "\n" for row in np.column_stack(columns)[kept].tolist())


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("evidence", ["counter", "plain counter", "wrapping column", "fs"])
def test_no_row_is_invented_against_a_counter_or_a_given_rate(encoded, clock, evidence):
    counter = {"fs": None, "plain counter": ROWS + 7}.get(evidence, ROWS % 256)
    text = table(CLOCKS[clock], counter, name="seq" if evidence == "wrapping column" else "Sample Index")
    archive, notes = encoded(text, fs=250 if evidence == "fs" else None)
    assert archive.fs == 250 and archive.read("ECG").samples[:, 0].tolist() == VALUES.tolist()
    assert "clock drifts" in notes or clock != "drifting"


@pytest.mark.parametrize("clock", ["late packets", "a stall", "drifting"])
@pytest.mark.parametrize("counter, lost", [(ROWS % 256, 3), (ROWS, 40), (ROWS % 256, 256), (ROWS % 256, 300)])
def test_rows_that_a_counter_skips_or_cannot_see_are_missing(encoded, clock, counter, lost):
    is_kept = (ROWS < 2060) | (ROWS >= 2060 + lost)  # noqa: SIM300
    archive, notes = encoded(table(CLOCKS[clock], counter, ROWS[is_kept]))
    assert archive.read("ECG").samples[:, 0].tolist() == np.where(is_kept, VALUES, INVALID).tolist()
    assert f"{lost} row(s) are missing" in notes


@pytest.mark.parametrize("piped", [False, True])
@pytest.mark.parametrize("clock", ["a short stall", "drifting"])
def test_a_given_rate_leaves_real_gaps_alone(encoded, clock, piped):
    is_kept = (ROWS < 2000) | (ROWS >= 2025)  # noqa: SIM300
    archive, _ = encoded(table(CLOCKS[clock], kept=ROWS[is_kept]), piped, fs=250)
    assert archive.read("ECG").samples[:, 0].tolist() == np.where(is_kept, VALUES, INVALID).tolist()


LATE_CLOCKS = {
    "a stall of 1 s": stalled(4 * ROWS, 1000, 1000),
    "a stall of 3 s": stalled(4 * ROWS, 1000, 3000),
    "a stall at the beginning": stalled(4 * ROWS, 0, 600),
    "packets, the first of them late": np.maximum(ROWS // 10 * 40, 72),
    "1,000 rows to catch up": 4 * ROWS + np.clip(200 - (ROWS - 1000) / 5, 0, 200) * (ROWS >= 1000),
}


@pytest.mark.parametrize("clock", LATE_CLOCKS)
@pytest.mark.parametrize("lost", [0, 10])
@pytest.mark.parametrize("counter, fs", [(ROWS, None), (ROWS % 16, None), (None, 250)])
def test_a_clock_that_catches_up_changes_neither_the_rate_nor_the_rows(encoded, clock, lost, counter, fs):
    is_kept = (ROWS < 2710) | (ROWS >= 2710 + lost)  # noqa: SIM300
    name = "Sample Index" if counter is ROWS else "seq"
    archive, _ = encoded(table(LATE_CLOCKS[clock], counter, ROWS[is_kept], name).partition("\n")[2], fs=fs)
    assert (archive.fs, archive.info()["start"]) == (250, "2020-09-13 12:26:40")
    assert archive.read("ECG").samples[:, 0].tolist() == np.where(is_kept, VALUES, INVALID).tolist()


def test_packets_that_catch_up_slowly_do_not_change_the_rate(encoded):
    times = ROWS // 10 * 40 + np.clip(240 - (ROWS - 900) * 0.28, 0, 240) * (ROWS >= 900)
    archive, _ = encoded(table(times, ROWS).partition("\n")[2])
    assert (archive.fs, archive.frames) == (250, len(ROWS))


@pytest.mark.parametrize("piped", [False, True])
@pytest.mark.parametrize("rows_a_period", [1, 20])
def test_a_clock_may_catch_up_in_the_next_batch_of_rows(rows_a_period, piped):
    """Rows of 16 bytes fill the first batch after about 32,768 of them."""
    rows = np.arange(70_000)
    late = np.clip(600 - (rows - 32_700) * 4 / rows_a_period, 0, 600) * (rows >= 32_700)
    times = EPOCH + 4 * rows + np.rint(late).astype(int)
    data = ("ecg,timestamp\n" + "".join(f"{n * 7 % 10},{time}\n" for n, time in enumerate(times.tolist()))).encode()
    Path("t.csv").write_bytes(data)
    assert ecgzip.open(ecgzip.compress(Pipe(data) if piped else "t.csv", format="csv", fs=250)).frames == len(rows)


def test_a_clock_that_is_set_adds_no_row_unless_the_index_is_an_exporters(encoded):
    times = 4 * ROWS + 400 * (ROWS >= 1000)
    archive, notes = encoded(table(times, ROWS))
    assert archive.frames == 3000 and "jumps ahead by 0.4 s" in notes
    assert encoded(table(times, ROWS, name=""))[0].frames == 3100


@pytest.mark.parametrize("counter, fs", [(ROWS, None), (None, 250)])
def test_a_rate_that_changes_is_still_refused(encoded, counter, fs):
    with pytest.raises((ecgzip.InputError, ecgzip.UsageError), match="uneven|not the stated"):
        encoded(table(np.minimum(4 * ROWS, 3000 + 2 * ROWS), counter), fs=fs)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("has_clock", [False, True])
@pytest.mark.parametrize("zero, end", [("0.0", "\n"), ("0E-01", "\n"), ("0.0", ",\n")])
def test_a_row_of_zeros_may_stand_where_names_would(encoded, exact, has_clock, zero, end):
    rows = (
        f"{n % 256},{VALUES[n] / 4},{EPOCH + 4 * n}" + f",12:26:{40 + n / 250:06.3f}" * has_clock for n in range(999)
    )
    zeros = ",".join([zero] * (3 + has_clock))
    archive, _ = encoded(end.join(["%Sample Rate = 250 Hz", zeros, *rows, ""]), exact=exact)
    assert archive.fs == 250 and archive.read().physical[:, -1].tolist() == (VALUES[:999] / 4).tolist()


WATCH = 'Name,Nobody\nDate of Birth,"Feb 3¸ 1970"\n{}\nSample Rate,511.5 hertz\n\nLead,Lead I\nUnit,µV\n\n'
STATED = "2021-03-04 05:06:07"
SAMPLES = "".join(f"{value / 8:.3f}\n" for value in VALUES[:500])


@pytest.mark.parametrize(
    "lines, start, note",
    [
        ("Recorded Date,2021-03-04 05:06:07 -0500", "2021-03-04 05:06:07-05:00", ""),
        ("Start time: 2021-03-04T05:06:07.250Z", "2021-03-04 05:06:07.250000+00:00", ""),
        ("Date,04.03.2021\nTime,05:06:07\nEnd time,05:07:00", "2021-03-04 05:06:07", ""),
        ("Date,2021-03-04\nRecording time,00:00:30", "2021-03-04", "may be a duration"),
        ("Export date,2022-01-01 10:00:00\nTime,00:00:30", None, ""),
        ("Start,03/04/2021 05:06:07", "05:06:07", "day or its month first"),
        ("Recorded Date,2021-13-45 at 5", None, "cannot be read"),
        ("Start,yesterday", None, "cannot be read"),
        ("Date,2021-03-04\nTime,25:06:07", "2021-03-04", "cannot be read"),
        ("Start time,05:06", "05:06:00", ""),
        ("Start time,05:06:07\nStart date,2021-03-04", STATED, ""),
        ("Date,20210304\nTime,050607", STATED, ""),
        ("Date,2021-03-04\nAcquisition time,05:06:07", STATED, ""),
        ("Start,Thu Mar 04 05:06:07 2021", STATED, ""),
        ("Date d'enregistrement,2021-03-04 05:06:07", STATED, ""),
        ("Fecha de registro,2021-03-04 05:06:07", STATED, ""),
        ("Start,1614834367", STATED, ""),
        ("Start time (ms),1614834367250", f"{STATED}.250000", ""),
        ("Start of therapy,2019-01-01 08:00\nRecorded Date,2021-03-04 05:06:07", STATED, ""),
        ("Start time,00:00:30\nRecorded,2021-03-04 05:06:07", STATED, "'Start time' above the table differs"),
        ("Date,2019-01-01\nStart,2021-03-04 05:06:07", STATED, "'Date' above the table differs"),
        ("Record,20210304\nDate born,1970-02-03\nDate (birth),1970-02-03\nDatum geb.,03.02.1970", None, ""),
        ("Birth\nDate,1970-02-03", None, "may be a date of birth"),
        ("Birth; date: 1970-02-03", None, "may be a date of birth"),
        ("Created,2021-03-04 05:06:07", None, "may be when the file was written"),
        ("Creation date,2022-01-01\nStart,2021-03-04 05:06:07", STATED, ""),
        ("Sport,Date,Start time,Duration\nRest,2021-03-04,05:06:07,00:00:30", STATED, ""),
        ("Start,2021-03-04 05:06:07\nTime zone,Europe/Berlin", STATED, "'Europe/Berlin', is not kept"),
        ("Doctor,Osborne\nDate,2021-03-04", "2021-03-04", ""),
    ],
)
def test_a_start_above_a_table_is_kept(encoded, lines, start, note):
    archive, notes = encoded(WATCH.format(lines) + SAMPLES)
    assert (
        archive.info()["start"] == start
        and note in notes
        and ("the start" in notes or "the date" in notes) == bool(note)
    )


def test_a_start_in_json_is_kept(encoded):
    head = '# {"00:01": {"sampling rate": 100¸ "date": "2021-3-4"¸ "time": "5:06:07.250"}}\n'
    archive, _ = encoded(head + "".join(f"{n % 16},{VALUES[n]}\n" for n in range(300)))
    assert archive.info()["start"] == "2021-03-04 05:06:07.250000"


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize(
    "own, start", [({}, None), ({"recording": {"date": "2021-03-04", "time": "05:06:07"}}, STATED)]
)
@pytest.mark.parametrize(
    "other", [{"patient": {"birth": {"date": "1970-02-03"}}}, {"test run": [{"date": "2019-01-01"}]}]
)
def test_a_date_that_json_nests_under_something_else_is_no_start(encoded, other, own, start, indent):
    lines = json.dumps(other | own | {"sampling rate": 100}, indent=indent).replace(",", "¸").splitlines()
    archive, notes = encoded("".join(f"# {line}\n" for line in lines) + SAMPLES)
    assert archive.info()["start"] == start and ("it belongs to" in notes) == (start is None)


@pytest.mark.parametrize(
    "time, start, note",
    [
        (lambda seconds: f"{30 + seconds:.3f}", "2021-03-04 05:06:37", ""),
        (lambda seconds: f"{120 + seconds:.3f}", "2021-03-04 05:08:07", "0:02:00, is added to the start"),
        (lambda seconds: f"05:06:{9 + seconds:06.3f}", "2021-03-04 05:06:09", ""),
        (lambda seconds: f"07:30:{seconds:06.3f}", STATED, "7:30:00, differs from the start"),
    ],
)
def test_the_first_rows_time_is_weighed_against_a_stated_start(encoded, time, start, note):
    archive, notes = encoded(
        f"Start,{STATED}\ntime,ecg\n" + "".join(f"{time(n / 250)},{VALUES[n]}\n" for n in range(500))
    )
    assert archive.info()["start"] == start and note in notes and ("the start" in notes) == bool(note)


def test_a_heading_does_not_replace_stated_names(encoded):
    head = '# {"column": ["nSeq"¸ "A1"]¸ "sampling rate": 100}\nMonthly report,\n,\n'
    archive, _ = encoded(head + "".join(f"{n % 16},{VALUES[n]}\n" for n in range(300)))
    assert [signal.name for signal in archive.signals] == ["nSeq", "A1"]


def test_a_unit_in_capitals_gets_its_usual_spelling(encoded):
    archive, _ = encoded("I [UV],II [MV]\n" + "".join(f"{value},{value / 8}\n" for value in VALUES[:300]), fs=250)
    assert [signal.units for signal in archive.signals] == ["uV", "mV"]


def test_rows_of_separators_below_a_table_are_no_samples(encoded):
    text = WATCH.format("") + SAMPLES
    assert encoded(text + ",\n,\n")[0].read().physical[:, 0].tolist() == (VALUES[:500] / 8).tolist()
    with pytest.raises(ecgzip.InputError, match="may be a missing sample"):
        encoded(text + ",\n" + SAMPLES)


def test_a_clock_that_may_count_from_2000_gives_no_start(encoded):
    rows = "".join(f"{599619 * 10**12 + round(n * 1e9 / 130)},{VALUES[n]}\n" for n in range(650))
    archive, notes = encoded("sensor timestamp [ns],ecg [uV]\n" + rows)
    assert (archive.fs, archive.info()["start"]) == (130, None) and "from 2000" in notes


def test_a_counter_does_not_hide_that_the_rate_halves(encoded):
    with pytest.raises(ecgzip.InputError, match="uneven"):
        encoded(table(np.maximum(4 * ROWS, 8 * ROWS - 6000), ROWS))
