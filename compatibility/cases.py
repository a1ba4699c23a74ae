"""What both versions are asked to do."""

import shutil
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

from compatibility.releases import ROOT

Cases = dict[str, tuple[Path, dict[str, Any]]]  # by name: an input, and the options of its encode

_BOUND = {"max_error": 10}
METHODS: dict[str, dict[str, Any]] = {
    **{f"lossless-{effort}": {"effort": effort} for effort in ("fast", "default", "best")},
    **{f"beat-{effort}": {"prd": 5, "effort": effort} for effort in ("fast", "default", "best")},
    "beat-max-error": _BOUND,
    "beat-rms": {"rms": 4, "max_error": 20},
    "beat-ratio": {"ratio": 8},
    **{name: {"algorithm": name, **_BOUND} for name in ("sapa1", "sapa2", "sapa3", "peak", "spline", "tomek")},
    "sapa2-entropy": {"algorithm": "sapa2:pack=entropy", **_BOUND},
    "sapa2-widths": {"algorithm": "sapa2:time-bits=6,amplitude-bits=17", **_BOUND},
    "lookahead-prd": {"algorithm": "lookahead", "prd": 5},
    "lookahead-ratio": {"algorithm": "lookahead", "ratio": 5},
    "spline-count": {"algorithm": "spline:coefficients=20"},
    **{name: {"algorithm": f"{name}:epsilon=5"} for name in ("rmpp", "rmpp-ls", "aztec")},
    **{name: {"algorithm": name} for name in ("tp", "etp", "curvature", "dlt")},
}
EXCERPTS: dict[str, dict[str, Any]] = {
    "blocks": {"block": 1},
    "channel": {"channels": [0]},
    "span": {"start": 0.2, "stop": 0.4},
    "filtered": {"bandpass": "1-4"},
}

# Run in order in a folder of inputs. Their exit codes must stay, and so must the keys of what they print as JSON.
COMMANDS = [
    "--version",
    "encode holter -o a.ecgz --json",
    "encode holter -o b.ecgz --prd 5 --json",
    "encode holter -o a.ecgz --resume --json",
    "encode holter -o a.ecgz --prd 5",
    "encode holter -a sapa2 --max-error 50uV -o c.ecgz -q",
    "encode holter twelve missing -o packed -j 2 --json",
    "encode holter --prd 500",
    "encode holter --ratio 100000 -o d.ecgz",
    "encode feed.raw",
    "encode missing",
    "decode a.ecgz -o out --json",
    "decode packed -o back --json",
    "decode b.ecgz --channels 0 --from 1s --to 2s -o part.csv --json",
    "decode a.ecgz --channels nothing -o out",
    "decode damaged.ecgz -o out",
    "decode damaged.ecgz --salvage -o saved --json",
    "decode newer.ecgz -o out",
    "inspect a.ecgz --verify --json",
    "inspect b.ecgz --against holter --json",
    "inspect b.ecgz --against twelve --json",
    "inspect packed damaged.ecgz --json",
    "inspect c.ecgz --vertices",
    "bench holter -a beat -a sapa2 --max-error 10 --fidelity --json",
    "bench holter --paper ishijima --json",
    "bench holter --baseline baseline.json --json",
    "bench twelve --baseline baseline.json --json",
    "plot b.ecgz --against holter -o strip.svg",
    "plot holter -o strip.bmp",
    "no-such-command",
]
PACK_COMMANDS = [
    "pack db -o db.zip --json",
    "pack db -o db.zip --resume --json",
    "pack db -o db.zip --prd 5",
    "pack db -o small.zip --max-error 25uV --json",
    "pack db -o shared.zip --no-metadata --json",
    "pack db/records -o part.zip",
    "pack db/other -o part.zip --resume -f --json",
    "pack missing -o nothing.zip",
    "pack db -o db",
    "inspect db.zip --json",
    "inspect db.zip --list --verify --json",
    "inspect db.zip --against db --json",
    "inspect small.zip --against db --json",
    "inspect shared.zip --against db --json",
    "inspect part.zip --against db --json",
    "inspect db.zip --vertices",
    "decode db.zip -o whole --json",
    "decode db.zip -o whole --json",
    "decode small.zip -o whole --json",
    "decode db.zip -o some --only records/r1 --format csv --json",
    "decode db.zip -o some --only nothing-like-it",
    "encode db/records -o mirror --json",
    "inspect mirror --against db/records --json",
    "inspect mirror --against db/records --complete --json",
    "inspect mirror --list --verify --json",
    "encode db/hospital/a.dcm -o dicom.ecgz --json",
    "inspect dicom.ecgz --patient --against db/hospital/a.dcm --json",
    "encode table.csv --exact -o table.ecgz --json",
    "inspect table.ecgz --against table.csv --json",
]
PACKS: dict[str, dict[str, Any]] = {
    "exact": {},
    "fast": {"effort": "fast"},
    "lossy": {"max_error": "25uV"},
    "no-metadata": {"metadata": False},
}
BASELINE = "bench holter --max-error 10 --json"  # the release writes baseline.json by it


def write_database(top: Path) -> Cases:
    """Makes a folder to pack. Returns the cases of the inputs that came with packs: hospital files and exact tables."""
    sys.path.insert(0, str(ROOT / "testdata"))
    hospital = import_module("hospital_by_hand")
    import_module("packs_by_hand").database(top, odd_names=False)
    (top / "hospital").mkdir()
    cases: Cases = {"exact-table": (top / "other/watch.csv", {"exact": True})}
    makers = {"a.dcm": hospital.dicom, "b.xml": hospital.muse, "c.xml": hospital.aecg, "d.ecg": hospital.ishne}
    for seed, (name, make) in enumerate(makers.items()):
        (path := top / "hospital" / name).write_bytes(make(hospital.rhythm(seed=seed)))
        methods: dict[str, dict[str, Any]] = {"whole": {}, "lossy": _BOUND, "no-metadata": {"metadata": False}}
        cases |= {f"{make.__name__}-{method}": (path, options) for method, options in methods.items()}
    return cases


def write_inputs(folder: Path) -> Cases:
    """Makes records of every kind in a folder."""
    sys.path.insert(0, str(ROOT / "testdata"))
    import edfio
    import numpy as np
    import specimens
    from generate import ecg

    data = ROOT / "testdata"
    for path in [*data.glob("208x.*"), *(data / "synthetic").iterdir()]:
        shutil.copyfile(path, folder / path.name)
    shutil.copyfile(data / "refuse/cut-short.ecgz", folder / "damaged.ecgz")
    shutil.copyfile(data / "refuse/newer-payload.ecgz", folder / "newer.ecgz")
    table = ecg(60, 250, ("II", "V5"))
    (folder / "feed.raw").write_bytes(table.astype("<i2").tobytes())
    rows = np.column_stack([np.arange(len(table)) / 250, table / 200])
    np.savetxt(folder / "table.csv", rows, "%.3f", ",", header="time (s),II (mV),V5 (mV)", comments="")
    scale: dict[str, Any] = {
        "physical_dimension": "mV",
        "physical_range": (-10.24, 10.235),
        "digital_range": (-2048, 2047),
    }
    leads = [edfio.EdfSignal(table[:, n] / 200, 250, label=name, **scale) for n, name in enumerate(("II", "V5"))]
    edfio.Edf(leads).write(folder / "minute.edf")

    plain: Cases = {
        "wfdb": (folder / "208x", {}),
        "twelve": (folder / "twelve", {}),
        "edf": (folder / "minute.edf", {}),
        "csv": (folder / "table.csv", {}),
        "raw": (folder / "feed.raw", {"fs": 250, "n_channels": 2}),
    }
    makers = (specimens.all_formats, specimens.skewed, specimens.segmented, specimens.flac, specimens.edf)
    odd: Cases = {f"odd-{make.__name__}": (make(folder), {}) for make in makers} | {
        "annotated": (folder / "holter", {})
    }
    cases: Cases = {}
    for inputs, methods in ((plain, METHODS | EXCERPTS), (odd, {"whole": {}, "lossy": _BOUND, **EXCERPTS})):
        for kind, (path, reading) in inputs.items():
            cases |= {f"{kind}-{name}": (path, reading | options) for name, options in methods.items()}
    return cases
