import re
from pathlib import Path

import numpy as np
import pytest
import specimens
import wfdb
from generate import LEADS, ecg
from matplotlib.text import Text
from support import read, run

import ecgzip
from ecgzip.pictures import drawing

pytestmark = pytest.mark.usefixtures("work")


@pytest.fixture
def drawn(monkeypatch):
    """plot, giving its pages in place of files."""
    monkeypatch.setattr(drawing, "save_pages", lambda pages, *_: list(pages))
    return lambda subject, **options: ecgzip.plot(subject, "x.png", **options)


def millimetres(axes):
    """Of a second, and of a millivolt."""
    return np.diff(axes.transData.transform([(0, 0), (1, 1)]), axis=0)[0] / axes.figure.dpi * 25.4


def words(figure):
    return " | ".join(text.get_text() for text in figure.findobj(Text))


def lines(axes, label):
    return [line for line in axes.lines if label in (line.get_label(), line.get_gid())]


@pytest.mark.parametrize("layout", ["strips", "paper"])
@pytest.mark.parametrize("name, start", [("x.png", b"\x89PNG"), ("x.svg", b"<?xml"), ("x.pdf", b"%PDF")])
def test_each_kind_is_written_and_is_the_same_the_second_time(name, start, layout):
    for _ in range(2):
        written = ecgzip.plot("twelve", name, stop=1, layout=layout)
        assert written == [Path(name)] and Path(name).read_bytes().startswith(start)


@pytest.mark.parametrize("stop, rows", [(1.3, 1), (10, 1), (25, 3)])
def test_strips_are_at_true_scale_and_wrap(stop, rows, drawn):
    (figure,) = drawn("holter", stop=stop)
    assert len(figure.axes) == 2 * rows and "25 mm/s, 10 mm/mV: a large box is 0.2 s and 0.5 mV" in words(figure)
    for axes in figure.axes:
        assert millimetres(axes) == pytest.approx([25, 10])
        (pulse,) = lines(axes, "pulse")
        assert (np.ptp(pulse.get_ydata()), np.ptp(pulse.get_xdata()[2:4])) == pytest.approx((1, 0.2))
        for direction, boxes in enumerate(axes.collections[2:4]):
            places = [boxes.get_transform().transform(segment[0])[direction] for segment in boxes.get_segments()]
            assert np.diff(places) / figure.dpi * 25.4 == pytest.approx(5)
    shown = np.concatenate([lines(axes, "decoded")[0].get_ydata()[:2500] for axes in figure.axes[::2]])
    assert np.array_equal(shown, wfdb.rdsamp("holter", sampto=int(stop * 250))[0][:, 0], equal_nan=True)


def test_what_does_not_fit_says_its_scale(drawn):
    specimens.wfdb16(Path(), "tall", np.tile(ecg(60, 100)[:, 0] * 12, 10), 100)
    (figure,) = drawn("tall", stop=600)
    speed, gain = millimetres(figure.axes[0])
    assert speed < 25 and gain < 10 and f"{speed:g} mm/s, {gain:g} mm/mV (reduced to fit)" in words(figure)


@pytest.mark.parametrize("algorithm, label", [("sapa2", "vertices"), ("spline", "knots")])
def test_a_strip_shows_both_signals_the_marks_and_the_error(algorithm, label, drawn):
    ecgzip.encode("208x", algorithm=algorithm, max_error=10, block=21)
    (figure,) = drawn("208x.ecgz", against="208x", start=20, stop=24)
    (original, decoded, marks, _), (error,) = (axes.lines for axes in figure.axes)
    assert original.get_ydata() == pytest.approx(read("208x").physical[7200:8640, 0]) and original.get_xdata()[0] == 20
    assert error.get_ydata() == pytest.approx(1000 * (decoded.get_ydata() - original.get_ydata()))
    assert marks.get_label() == label and 40 < len(marks.get_xdata()) < 700
    if label == "vertices":
        assert marks.get_ydata() == pytest.approx(np.interp(marks.get_xdata(), *original.get_data()))


@pytest.mark.parametrize("options", [{}, {"layout": "paper"}, {"full_disclosure": True}])
def test_only_a_lossy_file_says_that_it_is(options, drawn):
    for target, is_lossy in (({}, False), ({"prd": 5}, True)):
        ecgzip.encode("twelve", force=True, **target)
        assert ("LOSSY: beat, PRDN 5%" in words(drawn("twelve.ecgz", **options)[0])) == is_lossy


def test_it_says_where_the_largest_error_is(drawn):
    ecgzip.encode("208x", prd=8)
    errors = np.abs(ecgzip.decompress("208x.ecgz").physical - wfdb.rdsamp("208x")[0])[:, 0].round(6)
    seconds = errors.argmax() / 360
    place = f"{1000 * errors.max():.0f} µV in MLII at 0:{int(seconds // 60):02}:{seconds % 60:06.3f}"
    assert f"in the whole record: {place}" in words(drawn("208x.ecgz", against="208x")[0])
    report = run("inspect", "208x.ecgz", "--against", "208x").out
    assert place in report
    run(*re.search(r"ecgzip (plot .*)", report)[1].split(), process=True)
    assert Path("error.png").exists()


@pytest.mark.parametrize("layout", ["strips", "paper"])
@pytest.mark.parametrize("speed, gain", [(50, 20), (100, 5), (12.5, 10)])
def test_a_scale_that_is_asked_for_is_the_scale_on_paper(layout, speed, gain, drawn):
    (figure,) = drawn("twelve", layout=layout, mm_per_s=speed, mm_per_mv=gain)
    assert all(millimetres(axes) == pytest.approx([speed, gain]) for axes in figure.axes)
    assert f"{speed} mm/s, {gain} mm/mV: a large box is {5 / speed:g} s and {5 / gain:g} mV" in words(figure)


def test_a_strong_zoom_is_never_reduced_and_has_a_smaller_pulse(drawn):
    (figure,) = drawn("208x", mm_per_s=125, mm_per_mv=100)
    (axes,) = figure.axes
    assert millimetres(axes) == pytest.approx([125, 100]) and len(lines(axes, "decoded")[0].get_xdata()) == 2 * 360
    assert np.ptp(lines(axes, "pulse")[0].get_ydata()) == pytest.approx(0.1) and "the pulse is 0.1 mV" in words(figure)


@pytest.mark.parametrize(
    "options, message",
    [
        ("--mm-per-s 0", "out of range"),
        ("--mm-per-mv nan", "out of range"),
        ("--mm-per-mv 900", "m tall"),
        ("--mm-per-mv 100 --layout paper", "would leave the page"),
        ("--mm-per-s 50 --full-disclosure", "its own scale"),
    ],
)
def test_a_scale_that_cannot_be_drawn_is_refused(options, message):
    assert message in run("plot", "twelve", *options.split(), "-o", "a.png", code=2).err
    assert not Path("a.png").exists()


def test_gain_on_a_compressed_file_points_to_the_zoom():
    ecgzip.encode("holter")
    command = "plot", "holter.ecgz", "--to", "1", "-o", "a.svg"
    assert run(*command).err == run(*command, "--gain", "40", "-q").err == ""
    assert re.fullmatch(
        r"ecgzip: note: holter.ecgz: --gain is ignored.*--mm-per-mv.*\n", run(*command, "--gain", 40).err
    )


def test_a_shorter_original_is_not_called_equal(drawn):
    samples = ecg(30)[:, 0]
    specimens.wfdb16(Path(), "whole", samples)
    specimens.wfdb16(Path(), "short", samples[:7200])
    ecgzip.encode("whole")
    assert "no sample differs" in words(drawn("whole.ecgz", against="whole")[0])
    text = words(drawn("whole.ecgz", against="short")[0])
    assert "the lengths differ" in text and "no sample differs" not in text


def test_beats_are_labelled_and_invalid_stretches_shaded(drawn):
    ecgzip.encode("holter")
    beats, values = wfdb.rdann("holter", "atr"), wfdb.rdsamp("holter")[0]
    for subject in ("holter", "holter.ecgz"):
        (figure,) = drawn(subject, stop=30)
        labels = [(round(text.xy[0] * 250), text.get_text()) for axes in figure.axes for text in axes.texts]
        assert labels == list(zip(beats.sample, beats.symbol, strict=True))
        shades = [
            collection for axes in figure.axes for collection in axes.collections if collection.get_label() == "invalid"
        ]
        seconds = sum(np.ptp(path.vertices[:, 0]) for shade in shades for path in shade.get_paths())
        assert seconds == pytest.approx(np.isnan(values).sum() / 250) and seconds > 0


@pytest.mark.parametrize("stored", [LEADS, LEADS[::-1], ("I", "II", *LEADS[6:])])
def test_paper_has_three_rows_of_four_and_a_rhythm_strip_on_a4(stored, drawn):
    truth = dict(zip(LEADS, ecg(12, 500, LEADS, gain=1000).T, strict=True))
    specimens.wfdb16(Path(), "a", np.array([truth[lead] for lead in stored]).T, 500, "1000 16 0", stored)
    (figure,) = drawn("a", layout="paper")
    (axes,) = figure.axes
    assert figure.get_size_inches() * 25.4 == pytest.approx([297, 210]) and millimetres(axes) == pytest.approx([25, 10])
    assert [text.get_text().rstrip("*") for text in axes.texts] == [*LEADS, "II"] and len(lines(axes, "pulse")) == 4
    for number, (lead, line) in enumerate(zip([*LEADS, "II"], lines(axes, "decoded"), strict=True)):
        first, count = (1250 * (number // 3), 1250) if number < 12 else (0, 5000)
        lift = line.get_ydata()[:count] - truth[lead][first : first + count] / 1000
        assert line.get_xdata()[0] == first / 500 and np.ptp(lift) < 0.004
    assert ("computed from I and II" in words(figure)) == (len(stored) == 8)
    assert len(drawn("a", layout="paper", stop=12)) == 2


def test_a_pdf_of_paper_is_a4_and_other_records_are_refused():
    run("plot", "twelve", "--layout", "paper", "-o", "a.pdf")
    assert re.search(rb"/MediaBox \[ 0 0 841\.8\d+ 595\.2\d+ \]", Path("a.pdf").read_bytes())
    assert "lacks I, V1" in run("plot", "holter", "--layout", "paper", "-o", "b.pdf", code=2).err


def test_full_disclosure_has_a_page_for_each_half_hour(work):
    specimens.wfdb16(work, "long", np.tile(ecg(60, 100)[:, 0], 65), 100, names=["$x^"])
    assert run("plot", "long", "--full-disclosure", "-o", "p.png").out.split() == ["p.png", "p-002.png", "p-003.png"]
    run("plot", "long", "--full-disclosure", "-o", "p.pdf")
    assert len(re.findall(rb"/Type /Page\b", Path("p.pdf").read_bytes())) == 3


def test_bench_draws_a_curve_for_each_algorithm():
    run("bench", "holter", "-a", "beat", "-a", "sapa3", "--max-error", "5,20", "--plot", "b.svg")
    assert all(word in Path("b.svg").read_text(encoding="utf-8") for word in ("sapa3", "beat", "(µV)"))
