import json
from pathlib import Path

import numpy as np
import pytest
from generate import beat_times, ecg
from support import run, run_json

import ecgzip
from ecgzip.algorithms.task import Lead
from ecgzip.bench.added_waves import AddedWaves
from ecgzip.bench.methods import expand
from ecgzip.bench.peers import installed
from ecgzip.model.record import Signal

pytestmark = pytest.mark.usefixtures("work")


def test_its_figures_are_those_of_a_real_file():
    (result,) = run_json("bench", "208x", "-a", "sapa2", "--max-error", "10")["results"]
    encoded = ecgzip.encode("208x", algorithm="sapa2", max_error=10)
    assert (result["size"], result["ratio"]) == (encoded.size, pytest.approx(encoded.ratio))
    assert [result[key] for key in ecgzip.Errors._fields] == pytest.approx(encoded.errors[0], rel=1e-5)
    assert result["encode_seconds"] > 0 < result["decode_seconds"]
    assert "mean ratio" in run("bench", ".", "--prd", "5").out


def test_each_algorithm_gets_the_targets_that_it_can_promise():
    assert list(expand(["lossless", "beat", "spline", "sapa2"], {"max_error": ["9"], "prd": [5.0]}, None)) == [
        "lossless",
        "beat --max-error 9 --prd 5",
        "spline --max-error 9",
        "spline --prd 5",
        "sapa2 --max-error 9",
    ]
    assert list(expand([], {"prd": [2.0, 5.0]}, "fast")) == ["beat --prd 2 --effort fast", "beat --prd 5 --effort fast"]


def test_an_algorithm_that_needs_another_target_is_left_out_with_a_note():
    methods = [word for name in ("lookahead", "sapa2", "peak", "etp", "spline") for word in ("-a", name)]
    command = ["bench", "208x", "--to", "10s", *methods, "--max-error", "10", "--json"]
    done = run(*command)
    ran = [result["method"] for result in json.loads(done.out)["results"]]
    assert ran == ["sapa2 --max-error 10", "peak --max-error 10", "etp", "spline --max-error 10"]
    assert "note: lookahead is left out, because it needs --prd or --ratio" in done.err
    assert done.err.count("left out") == 1
    assert run(*command, "-q").err == ""


def test_a_key_in_place_of_a_target_keeps_an_algorithm_in():
    algorithms = ["sapa2", "lookahead:perpendicular-prd=2", "aztec:epsilon=5", "aztec"]
    assert list(expand(algorithms, {"max_error": ["9"]}, None)) == ["sapa2 --max-error 9", *algorithms[1:3]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-a lookahead --max-error 10", "cannot promise --max-error"),
        ("-a sapa2 -a peak --prd 5", "cannot promise --prd"),
        ("-a sapa2 -a etp", "needs --max-error"),
        ("-a sapa2 -a lookahead:typo=1 --max-error 10", "no key 'typo'"),
    ],
)
def test_leaving_algorithms_out_hides_no_mistake(options, message):
    assert message in run("bench", "208x", *options.split(), code=2).err


class TestBaseline:
    @pytest.fixture
    def baseline(self, work):
        Path("base.json").write_text(json.dumps(report := run_json("bench", ".", "--max-error", "6", "--to", "20s")))
        return report

    def test_the_same_run_passes_whatever_the_timings_and_needs_no_options(self, baseline):
        for result in baseline["results"]:
            result["encode_seconds"] = result["decode_seconds"] = 1e-9
        Path("base.json").write_text(json.dumps(baseline), encoding="utf-16")
        assert "\n\nNothing is worse" in run("bench", ".", "--baseline", "base.json").out

    def test_a_larger_size_fails_beyond_the_tolerance(self, baseline):
        baseline["results"][1]["size"] *= 0.97
        Path("base.json").write_text(json.dumps(baseline))
        assert "holter: beat --max-error 6: size rose" in run("bench", ".", "--baseline", "base.json", code=4).err
        run("bench", ".", "--baseline", "base.json", "--tolerance", "4")

    @pytest.mark.parametrize("release", ["1.0.0", ecgzip.__version__])
    def test_a_failing_baseline_says_if_another_release_wrote_it(self, baseline, release):
        Path("base.json").write_text(json.dumps({**baseline, "ecgzip": release}))
        assert run("bench", ".", "--baseline", "base.json").err == ""
        message = run("bench", ".", "--baseline", "base.json", "--max-error", "9", code=4).err
        assert ("base.json was written by ecgzip 1.0.0, and this is" in message) == (release == "1.0.0")

    def test_a_larger_error_fails(self, baseline):
        message = run("bench", ".", "--baseline", "base.json", "--max-error", "9", code=4).err
        assert "208x: beat --max-error 9: max_error rose from 6 to 9 ADC units" in message

    def test_a_changed_or_vanished_record_fails(self, baseline):
        Path("twelve.hea").unlink()
        Path("208x.dat").write_bytes(b"\0" + Path("208x.dat").read_bytes()[1:])
        found = run_json("bench", ".", "--baseline", "base.json", code=4)["regressions"]
        assert [(one["record"], one["measure"]) for one in found] == [("208x", "samples"), ("twelve", "record")]

    @pytest.mark.parametrize("text", ["", "[]", '{"results": [], "methods": {}, "options": {}}'])
    def test_a_file_that_is_no_baseline_never_passes(self, text):
        Path("base.json").write_text(text)
        assert "holds no results" in run("bench", ".", "--baseline", "base.json", code=1).err


def test_every_installed_peer_runs_on_the_same_samples():
    ours, *peers = run_json("bench", "twelve", "--peers")["results"]
    assert len(peers) == sum(installed().values())
    assert all(
        peer["samples"] == ours["samples"] and peer["size"] > ours["size"] and not peer["max_error"] for peer in peers
    )


def test_fidelity_is_perfect_without_loss_and_falls_with_it():
    exact, fine, coarse = (
        r["fidelity"] for r in run_json("bench", "holter", "--max-error", "0,4,30", "--fidelity")["results"]
    )
    assert (exact["beats"], exact["ectopic_beats"], exact["sensitivity_after"]) == (36, 2, 100)
    assert all(
        0 == exact[key] < fine[key] < coarse[key] for key in ("r_error", "st_error", "normal_rms", "ectopic_rms")
    )
    assert fine["max_r_error"] <= 20


@pytest.mark.parametrize(
    "paper, figure",
    [("lee", "12.70"), ("karczewicz", "24.56"), ("gritzali", "215"), ("ishijima", "18"), ("hargittai", "18 Hz")],
)
def test_a_paper_prints_its_figures_beside_ours(paper, figure):
    assert figure in run("bench", "holter", "--paper", paper).out
    report = run_json("bench", "holter", "--paper", paper)
    assert report["notes"] and all(row[-1] >= 0 and len(row) == len(report["columns"]) for row in report["rows"])


def test_the_quick_peak_search_finds_what_wfdbs_does():
    from wfdb.processing import find_local_peaks

    from ecgzip.bench.xqrs import local_peaks

    for seed, radius in enumerate([1, 2, 7, 18]):
        signal = np.random.default_rng(seed).integers(0, 40, 3000).astype(float)  # with many ties
        assert local_peaks(signal, radius).tolist() == find_local_peaks(signal, radius).tolist()


def test_added_waves_are_counted_as_a_method_treats_them():
    beats = np.rint(beat_times(240) * 360).astype(np.int64)
    lead = Lead(ecg(240)[:, 0], 360, Signal(gain=200))
    added = AddedWaves(lead, beats)
    assert list(added.counts(lambda marked: marked.samples).values()) == [24, 0, 24, 0]

    def as_usual(marked):
        """Every beat gets the waves that most have, and there are none between them."""
        extra, usual = marked.samples - lead.samples, lead.samples.copy()
        places = beats[(beats > 183) & (beats < len(usual) - 183), None] + np.arange(-85, 0)
        usual[places] += np.median(extra[places], axis=0).astype(np.int32)
        return usual

    assert list(added.counts(as_usual).values()) == [24, 24, 24, 24]


def test_fidelity_reports_added_waves_for_any_algorithm():
    methods = "-a", "beat", "-a", "tp:factor=8", "--rms", "20uV", "--fidelity"
    beat, thinned = (total["fidelity"] for total in run_json("bench", "holter", *methods)["summary"])
    assert beat["absent_waves"] == beat["lone_waves"] == 8 and beat["invented"] == beat["erased"] == 0
    assert thinned["erased_waves"] <= thinned["lone_waves"] and "invented %" in run("bench", "holter", *methods).out
