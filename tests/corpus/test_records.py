"""Every recording of the corpus: read as wfdb reads it, restored exactly, and kept within each promise."""

import os

import numpy as np
import pytest
import wfdb
from support import INVALID, errors, read, run, run_json, tree

import ecgzip
from ecgzip.codec.decoder import Decoder
from ecgzip.codec.preparation import selected
from ecgzip.dataset.finding import find_records
from ecgzip.dataset.jobs import Batch
from ecgzip.model.frames import FrameQueue
from ecgzip.record.inputs import open_input
from ecgzip.record.recording import block_recordings
from ecgzip.system.threads import usable_cores


@pytest.fixture(scope="module")
def folders(corpus):
    return sorted(path for path in corpus.iterdir() if path.is_dir() and path.name not in ("broken", "text"))


@pytest.fixture(scope="module")
def records(folders):
    return [found.path for found in find_records(folders, None, Batch())]


def test_every_file_comes_back_byte_for_byte(corpus, folders, tmp_path):
    strays = run_json("encode", *folders, "-o", tmp_path / "packed")["other_files"]
    run("decode", tmp_path / "packed", "-o", tmp_path / "back")
    for folder in folders:
        expected = {name: data for name, data in tree(folder).items() if str(folder / name) not in strays}
        assert tree(tmp_path / "back" / folder.name) == expected, folder.name
    assert not [name for name in strays if name.endswith((".hea", ".dat", ".mat", ".atr", ".edf", ".bdf"))]


def test_our_samples_are_those_of_wfdb(records):
    compared = 0
    for header in (path for path in records if path.suffix == ".hea"):
        try:
            theirs = wfdb.rdrecord(str(header)[:-4], smooth_frames=False).e_p_signal
        except Exception:  # it rejects some headers that we read
            continue
        source = open_input(header, {})
        record, ours = source.record, [np.full(len(other), np.nan) for other in theirs]
        for first, block in block_recordings(source):
            numbers = record.channel_numbers(record.segment_at(first))
            for number, signal, samples in zip(numbers, block.signals, block.channels, strict=True):
                ours[number][first * signal.per_frame :][: len(samples)] = signal.physical(samples)
        assert [len(other) for other in theirs] == [record.frames * signal.per_frame for signal in record.channels]
        for our_signal, other in zip(ours, theirs, strict=True):
            np.testing.assert_allclose(our_signal, other, rtol=1e-12, err_msg=str(header))
        compared += 1
    assert compared > 0.9 * len(records)


# The slower methods take the start of each record, unless ECGZIP_WHOLE is set.
SPAN = {} if os.environ.get("ECGZIP_WHOLE") else {"stop": "20s"}
TARGETS = [
    *({"algorithm": name, "max_error": 10} for name in ("sapa1", "sapa2", "sapa3", "peak")),
    {"max_error": 10},
    {"prd": 5},
    *({**target, **SPAN} for target in ({"rms": 4}, {"max_error": 7, "rms": 3, "prd": 6})),
    *({"algorithm": name, "prd": 5, **SPAN} for name in ("lookahead", "spline")),
    {"algorithm": "spline", "max_error": 10, **SPAN},
]


@pytest.mark.parametrize("options", TARGETS, ids=str)
def test_every_promise_holds_on_every_channel_and_block(options, folders, tmp_path):
    batch = ecgzip.encode_all(folders, tmp_path, jobs=usable_cores(), **options)
    assert not batch.failed
    for path, result in batch.done.items():
        source = selected(open_input(path, {}), None, None, options.get("stop"))
        originals = source.blocks()
        with Decoder(result.output) as decoder:
            for block in decoder.stored().blocks():
                if block.start in source.record.starts:
                    queue = FrameQueue(source.record.segments[source.record.segment_at(block.start)].signals)
                while queue.frames < block.frames:
                    queue.push(next(originals))
                for x, y in zip(queue.pop(block.frames).channels, block.channels, strict=True):
                    for found, key in zip(errors(x, y), ("max_error", "rms", "prd"), strict=True):
                        assert found <= options.get(key, np.inf) * (1 + 1e-12), path
        assert not next(originals, None)


def test_each_broken_record_is_refused_with_its_cause(corpus, tmp_path):
    failures = run_json("encode", corpus / "broken", "-o", tmp_path / "out", code=1)["failures"]
    causes = ["is missing", "signal line(s) follow", "shorter than", "unknown signal format", "segment(s) are missing"]
    assert [cause in failure["error"] for cause, failure in zip(causes, failures, strict=True)] == [True] * 5


TEXTS = {
    "one-column.txt": (1, 360),
    "sample-index.csv": (2, 360),
    "rdsamp.txt": (2, None),
    "clock-time.csv": (2, None),
    "spreadsheet-de.csv": (2, None),
    "watch-export.csv": (1, None),
    "comment-header.txt": (1, None),
    "gaps.csv": (2, None),
}


@pytest.mark.parametrize("name", TEXTS)
def test_each_text_export_gives_the_samples_of_its_record(name, corpus):
    (channels, fs), truth = TEXTS[name], read(corpus / "mitdb/100")
    if fs:
        assert "--fs" in run("encode", corpus / "text" / name, "-o", "-", code=2).err
    found = ecgzip.decompress(ecgzip.compress(corpus / "text" / name, fs=fs))
    assert (found.fs, found.frames, len(found.channels)) == (360, 1800, channels)
    assert (found.samples == INVALID).sum() == 25 * (name == "gaps.csv")
    valid = found.samples != INVALID
    if found.signals[0].counts:
        assert np.array_equal(found.samples[valid], truth.samples[:1800, :channels][valid])
    else:
        millivolts = found.physical / (1000 if found.signals[0].units in ("uV", "µV") else 1)
        assert millivolts[valid] == pytest.approx(truth.physical[:1800, :channels][valid])


@pytest.mark.parametrize("options", [{"effort": "fast"}, {"max_error": "50uV", "metadata": False, "effort": "fast"}])
def test_the_whole_corpus_goes_into_a_pack_and_comes_back(options, corpus, tmp_path):
    done = ecgzip.pack(corpus, tmp_path / "all.zip", jobs=2, **options)
    ecgzip.decode(tmp_path / "all.zip", tmp_path / "back", jobs=2)
    assert done.records > 150 and all(path.startswith("broken/") or "edfann" in path for path in done.left_out)
    assert "max_error" in options or tree(tmp_path / "back") == tree(corpus)


def limb_misfit(samples):
    """The most by which III, aVR, aVL and aVF are off their relations to I and II, beside a constant."""
    one, two, *others = samples[:, :6].T.astype(float)
    return np.ptp(np.array(others) - [two - one, -(one + two) / 2, one - two / 2, two - one / 2], axis=1).max() / 2


@pytest.mark.parametrize("target", [{"max_error": "10uV"}, {"max_error": "50uV"}, {"prd": 2}, {"rms": 1}], ids=str)
def test_lossy_limb_leads_stay_true_and_no_file_is_larger_than_the_lossless_one(target, corpus):
    true = 0
    for header in (h for name in ("ludb", "ptbxl", "cinc2020", "cinc2021") for h in (corpus / name).rglob("*.hea")):
        packed = ecgzip.compress(header, **target)
        assert len(packed) <= len(lossless := ecgzip.compress(header)), header
        if limb_misfit(ecgzip.decompress(lossless).samples) <= 2:
            assert limb_misfit(ecgzip.decompress(packed).samples) <= 2, header
            true += 1
    assert true > 20
