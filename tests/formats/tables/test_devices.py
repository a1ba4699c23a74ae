"""Exports that are laid out as those of watches, chest straps, lab systems and loggers are."""

import datetime

import numpy as np
import pytest
from support import run, run_json
from table_texts import (
    COUNTS,
    EPOCH,
    MILLIVOLTS,
    RATE,
    ROWS,
    described,
    encoded,
    load,
    piped,
    restored,
    roles,
    table,
    values,
    xz_size,
)

import ecgzip

MV, UV, ADC = MILLIVOLTS[:, :1], 5 * COUNTS[:, :1], 1024 + COUNTS[:, :1]
FINE = np.round(UV + np.random.default_rng(1).uniform(-0.5, 0.5, UV.shape), 3)
JITTER = np.random.default_rng(2).integers(-3, 4, ROWS) * 4 * (np.arange(ROWS) > 0)
STEP = 2420 / 2**23 * 3.5  # mV
BEATS = {77: (74, 813), 369: (74, 811), 661: (75, 789)}
SPARSE = np.array([BEATS.get(n, (np.nan, np.nan)) for n in range(ROWS)])


def watch(lines, cell):
    return "\n".join([*lines, "", *(cell(f"{value:.3f}".replace(".", ",")) for value in FINE[:, 0])]) + "\n"


GERMAN = [
    "Name,C D",
    'Geburtstag,"02.03.1980"',
    "Symptome,",
    "Softwareversion,2.10",
    'Gerät,"Uhr3,4"',
    "Messrate,360 Hertz",
]
GERMAN += ["", "", "Ableitung,Ableitung I", "Einheit,µV"]
FRENCH = [
    "Nom,C D",
    "Version du logiciel,2.10",
    "Fréquence d’échantillonnage,360\xa0hertz",
    "",
    "Dérivation,Dérivation I",
    "Unité,µV",
]
UNKNOWN = ["Jina,C D", "Kiwango,360 hertz", "", "Njia,Njia I", "Kipimo,µV"]
LAB = "trial.acq\n2.777778 msec/sample\n2 channels\nECG A\nmV\nECG B\nmV\n"
CHART = "Interval=\t0.002777778 s\nExcelDateTime=\t4.4e+04\t13/01/2020 10:00:00.0\nTimeFormat=\tStartOfBlock\n"
CHART += "DateFormat=\t\nChannelTitle=\tMLII\tV5\nRange=\t2.000 mV\t2.000 mV"
JSON = '# A board\n# {"board": {"column": ["nSeq", "I1", "A2"], "sampling rate": 360, "label": ["A2"]}}\n# End'
BLOCKS = (
    "Channel 1\nLabel: MLII\nUnit: mV\nSampling rate: 360 Hz\nChannel 2\nLabel: V5\nUnit: mV\nSampling rate: 360 Hz"
)
FS = {"fs": 360}

# The text, the options, the channels with their units, the columns' roles, and the values.
EXPORTS = {
    "watch with a minus sign": (
        watch(GERMAN, lambda cell: cell.replace("-", "−")),
        {},
        ["Ableitung I/µV"],
        "signal",
        FINE,
    ),
    "German watch": (watch(GERMAN, str), {}, ["Ableitung I/µV"], "signal", FINE),
    "French watch": (watch(FRENCH, '"{}"'.format), {}, ["Dérivation I/µV"], "signal", FINE),
    "watch in an unknown language": (watch(UNKNOWN, str), {}, ["Njia I/µV"], "signal", FINE),
    "row of counts": (
        table(LAB + "CH1\tCH2\t\n720\t720\t", "{a:g}\t{b:g}\t"),
        {},
        ["ECG A/mV", "ECG B/mV"],
        "signal signal empty",
        MILLIVOLTS,
    ),
    "times in minutes": (
        table(LAB + "min\tCH1\tCH2\t\n\t720\t720\t", lambda t, a, b, **_: f"{t / 60:g}\t{a:g}\t{b:g}\t"),
        {},
        ["ECG A/mV", "ECG B/mV"],
        "time signal signal empty",
        MILLIVOLTS,
    ),
    "keyed rows": (table(CHART, "{t:.6f}\t{a:g}\t{b:g}"), {}, ["MLII/mV", "V5/mV"], "time signal signal", MILLIVOLTS),
    "a block for each channel": (table(BLOCKS, "{a} {b}"), {}, ["MLII/mV", "V5/mV"], "signal signal", MILLIVOLTS),
    "one row": (" ".join(map(str, UV[:, 0])) + "\n", FS, ["/"], "signal", UV),
    "one row with a name": ("ECG," + ",".join(map(str, MV[:, 0])), FS, ["ECG/"], "signal", MV),
    "index of any name": (table("point,value", lambda n, uv, **_: f"{n + 1},{uv}"), FS, ["value/"], "index signal", UV),
    "nanoseconds": (table("time,ecg", "{ns},{a:.3f}"), {}, ["ecg/"], "time signal", MV),
    "rounded milliseconds": (
        table("timestamp,ecg", lambda ms, a, **_: f"{1000 * EPOCH + round(ms)},{a:.3f}"),
        FS,
        ["ecg/"],
        "time signal",
        MV,
    ),
    "jitter": (
        table("timestamp,ecg", lambda n, t, a, **_: f"{5_000_000 + round(t * 250_000) * 4 + JITTER[n]},{a:.3f}"),
        FS,
        ["ecg/"],
        "time signal",
        MV,
    ),
    "packets": (
        table("time,raw", lambda n, adc, **_: f"{1000 * EPOCH + n // 9 * 25},{adc}"),
        FS,
        ["raw/"],
        "time signal",
        ADC,
    ),
    "three times": (
        table(
            "Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]",
            lambda when, t, ms, uv, **_: (
                f"{when.isoformat(timespec='milliseconds')};{6 * 10**17 + round(t * 1e9)};{ms:.6f};{uv}"
            ),
        ),
        {},
        ["ecg/uV"],
        "time time time signal",
        UV,
    ),
    "numbers for names": (
        table("Time,1,2", "{t:.6f},{a:.3f},{b:.3f}"),
        {},
        ["1/", "2/"],
        "time signal signal",
        MILLIVOLTS,
    ),
    "text column": (
        table("timestamp,source,value", "{when:%F %T.%f},ECG,{uv}"),
        {},
        ["value/"],
        "time text signal",
        UV,
    ),
    "dates with slashes": (
        table(
            '"sep=\t"\nDev_Timestamp_CAL\tDev_ECG_CAL\t\nyyyy/mm/dd hh:mm:ss.000\tmV\t',
            lambda when, uv, **_: f"{when:%Y/%m/%d %T.%f}"[:-3] + f"\t{uv * STEP:.15g}\t",
        ),
        {},
        ["Dev_ECG_CAL/mV"],
        "time signal empty",
        UV * STEP,
    ),
    "ragged": (
        table("time,ecg,hr,rr", lambda n, ns, a, **_: ",".join(map(str, [ns, a, *BEATS.get(n, ())]))),
        FS,
        ["ecg/", "hr/", "rr/"],
        "time signal sparse sparse",
        np.c_[MV, SPARSE],
    ),
    "JSON line": (
        table(JSON, lambda n, adc, **_: f"{n % 16}\t0\t{adc}\t"),
        {},
        ["nSeq/", "I1/", "A2/"],
        "counter signal signal empty",
        np.c_[np.arange(ROWS) % 16, np.zeros(ROWS), ADC],
    ),
    "interval among the units": (
        table("'sample interval','MLII'\n'0.00277778 sec','mV'", "{n},{a:.3f}"),
        {},
        ["MLII/mV"],
        "index signal",
        MV,
    ),
    "zone": (table("date,ecg", "{when:%F %T.%f}+01:00,{a:.3f}"), {}, ["ecg/"], "time signal", MV),
    "data frame without names": (table(",0,1", "{n},{a},{b}"), FS, ["0/", "1/"], "index signal signal", MILLIVOLTS),
    "names that leave out the row numbers": (
        table('"II" "V5"', lambda n, a, b, **_: f'"{n + 1}" {a} {b}'),
        FS,
        ["II/", "V5/"],
        "index signal signal",
        MILLIVOLTS,
    ),
    "rows of device, names, kind and units": (
        table("Dev,Dev\nTimestamp,ECG LA-RA\nCAL,CAL\nmSecs,mVolts", "{ms:.5f},{a}"),
        {},
        ["ECG LA-RA/mV"],
        "time signal",
        MV,
    ),
    "serial monitor": (table("", "{when:%T.%f} -> {adc}"), {}, ["/"], "time text signal", ADC),
    "decimal commas and narrow spaces": (
        "\n".join(
            [*FRENCH, "", *(f"{5 * value:_.3f}".replace(".", ",").replace("_", "\u202f") for value in FINE[:, 0])]
        ),
        {},
        ["Dérivation I/µV"],
        "signal",
        5 * FINE,
    ),
    "filter in a channel's name": (
        table(LAB.replace("ECG A", "ECG (.05 - 35 Hz)") + "CH1\tCH2", "{a}\t{b}"),
        {},
        ["ECG (.05 - 35 Hz)/mV", "ECG B/mV"],
        "signal signal",
        MILLIVOLTS,
    ),
    "one unit above two names": (
        table("Units,mV\nI,II", "{a},{b}"),
        FS,
        ["I/mV", "II/mV"],
        "signal signal",
        MILLIVOLTS,
    ),
    "facts beside the titles": (
        table("X,CH1,Start,Increment,\nSequence,Volt,-1.0e+00,2.777778e-03", "{n},{a:.4e},"),
        {},
        ["CH1/Volt"],
        "index signal empty",
        MV,
    ),
    "units in the cells": (
        table("Time,I,II", "{t:.4f} sec,{a} mV,{b}mV"),
        {},
        ["I/mV", "II/mV"],
        "time signal signal",
        MILLIVOLTS,
    ),
    "names in the cells": (table("", "ECG:{adc} Filt:{a}"), FS, ["ECG/", "Filt/"], "signal signal", np.c_[ADC, MV]),
    "hours": (table("Time (h),a", lambda t, a, **_: f"{t / 3600:.10f},{a}"), {}, ["a/"], "time signal", MV),
    "time last": (table("", "{a},{t:.4f}"), {}, ["/"], "signal time", MV),
}


@pytest.mark.parametrize("name", EXPORTS)
@pytest.mark.parametrize("way", [encoded, piped])
def test_an_export_gives_its_channels_rate_and_values(name, way):
    text, options, channels, column_roles, expected = EXPORTS[name]
    result, packed = way(text, **options)
    found = ecgzip.decompress(packed)
    assert (found.fs, described(found), roles(result)) == (RATE, channels, column_roles)
    np.testing.assert_allclose(values(found), expected, rtol=1e-14)
    assert result.table["missing_rows"] == 0


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_comes_back_exactly_for_little_more(name):
    text, options = EXPORTS[name][:2]
    plain, exact = encoded(text, **options)[1], encoded(text, exact=True, **options)[1]
    assert restored(exact) == text.encode() and len(exact) <= xz_size(text.encode()) + 300
    assert name == "jitter" or len(exact) <= 1.05 * len(plain) + 300
    assert ecgzip.open(exact).check("t.csv") and ecgzip.open(plain).check("t.csv")


@pytest.mark.parametrize(
    "name, start",
    [
        ("nanoseconds", "2020-01-13 10:00:00"),
        ("rounded milliseconds", "2020-01-13 10:00:00"),
        ("packets", "2020-01-13 10:00:00"),
        ("three times", "2020-01-13 10:00:00"),
        ("dates with slashes", "2020-01-13 10:00:00"),
        ("zone", "2020-01-13 10:00:00+01:00"),
        ("jitter", "00:00:05"),
    ],
)
def test_the_start_is_kept(name, start):
    assert ecgzip.open(encoded(EXPORTS[name][0], **EXPORTS[name][1])[1]).info()["start"] == start


def test_a_rate_tells_the_unit_of_elapsed_times():
    found = load(table("timestamp,ecg", lambda n, a, **_: f"{52_000 + 4 * n},{a}"), fs=250)[1]
    assert found.start_time == datetime.time(0, 0, 52) and found.frames == ROWS


@pytest.mark.parametrize("name", ["index of any name", "JSON line", "ragged"])
def test_row_numbers_counters_and_rare_readings_are_never_coded_lossily(name):
    text, options, channels, _, expected = EXPORTS[name]
    found = values(load(text, prd=20, **options)[1])
    exact = [number for number, channel in enumerate(channels) if channel in ("nSeq/", "hr/", "rr/")]
    assert found.shape == expected.shape and not np.array_equal(found, expected, equal_nan=True)
    np.testing.assert_array_equal(found[:, exact], expected[:, exact])


def test_what_was_understood_is_one_line_and_is_in_the_json():
    encoded(table("Made by a logger\nTime,MLII (mV),V5 (mV),status", "{t:.6f},{a},{b},ok"))
    line = "2 channels (MLII, V5) in mV, 360 Hz from column 'Time', 720 rows; left out: column 'status'"
    said = run("encode", "t.csv").err.splitlines()
    assert said[0] == f"ecgzip: t.csv: {line}" and any(
        "note" in message and "column 'status'" in message for message in said
    )
    assert not run("encode", "t.csv", "-q").err
    (record,) = run_json("encode", "t.csv")["records"]
    assert record["understood"] == line and record["table"]["lines_above"] == ["preamble", "names"]
    assert record["table"]["columns"][3] == {"name": "status", "units": "", "role": "text"}


@pytest.mark.parametrize(
    "line, rate",
    [
        ("Sample Rate,512.422 hertz", 512.422),
        ("Messrate,512,422 Hertz", 512.422),
        ("Frecuencia de muestreo;250 Hz", 250),
        ("サンプルレート,512ヘルツ", 512),
        ("Частота дискретизации: 500 Гц", 500),
        ("%Sample Rate = 250 Hz", 250),
        ("# Sampling Rate (Hz):= 1000.00", 1000),
        ("fs=128", 128),
        ("Rate: 1 kHz", 1000),
        ("Sampling frequency 130Hz", 130),
        ("Device: X1, Sampling rate: 300 Hz, Filter: 40 Hz", 300),
        ("Sampling interval: 4 ms", 250),
        ("Abtastintervall;1,953 ms", 512),
        ("Delta_X\t0.001000", 1000),
        ("3 msec/sample", 333.333333333333),
        ("0,5 ms/sample", 2000),
        ('{"sample_rate": 200, "filter_hz": 40}', 200),
        ('{\n  "fs": 125,\n  "who": "x"\n}', 125),
        ("Low pass: 300 Hz", None),
        ("Notch,50 Hz", None),
        ("Heart rate: 72", None),
        ("RR interval: 800 ms", None),
        ("Number of samples: 720", None),
        ("Sampling rate: 250 Hz\nSampling rate: 500 Hz", None),
    ],
)
def test_a_rate_above_the_table(line, rate):
    text = table(line, "{a:.4f}")
    if rate:
        assert load(text)[1].fs == rate
    else:
        with pytest.raises(ecgzip.UsageError, match="never guessed; give --fs"):
            load(text)
