import re
from pathlib import Path

import numpy as np
import pytest
import specimens
from generate import ecg
from support import read, run

import ecgzip
from ecgzip.pictures import strip

pytestmark = pytest.mark.usefixtures("work")


@pytest.mark.parametrize("name, start", [("x.png", b"\x89PNG"), ("x.svg", b"<?xml"), ("x.pdf", b"%PDF")])
def test_each_kind_is_written_and_is_the_same_the_second_time(name, start):
    for _ in range(2):
        assert ecgzip.plot("holter", name, start=12) == [Path(name)] and Path(name).read_bytes().startswith(start)


@pytest.mark.parametrize("algorithm, label", [("sapa2", "vertices"), ("spline", "knots")])
def test_a_strip_shows_both_signals_the_marks_and_the_error(algorithm, label, monkeypatch):
    figures = []
    monkeypatch.setattr(strip, "save", lambda figure, *_: figures.append(figure))
    ecgzip.encode("208x", algorithm=algorithm, max_error=10, block=21)
    ecgzip.plot("208x.ecgz", "x.png", against="208x", start=20, stop=24)
    (original, decoded, marks), (error,) = (axes.lines for axes in figures[0].axes)
    assert original.get_ydata() == pytest.approx(read("208x").physical[7200:8640, 0]) and original.get_xdata()[0] == 20
    assert error.get_ydata() == pytest.approx(1000 * (decoded.get_ydata() - original.get_ydata()))
    assert marks.get_label() == label and 40 < len(marks.get_xdata()) < 700
    if label == "vertices":
        assert marks.get_ydata() == pytest.approx(np.interp(marks.get_xdata(), *original.get_data()))


def test_full_disclosure_has_a_page_for_each_half_hour(work):
    specimens.wfdb16(work, "long", np.tile(ecg(60, 100)[:, 0], 65), 100, names=["$x^"])
    assert run("plot", "long", "--full-disclosure", "-o", "p.png").out.split() == ["p.png", "p-002.png", "p-003.png"]
    run("plot", "long", "--full-disclosure", "-o", "p.pdf")
    assert len(re.findall(rb"/Type /Page\b", Path("p.pdf").read_bytes())) == 3


def test_bench_draws_a_curve_for_each_algorithm():
    run("bench", "holter", "-a", "beat", "-a", "sapa3", "--max-error", "5,20", "--plot", "b.svg")
    assert "sapa3" in Path("b.svg").read_text() and "beat" in Path("b.svg").read_text()
