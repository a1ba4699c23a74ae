"""A small database with one of everything, packs that were tampered with, and the golden packs.

Run as a script, it adds missing packs to packs/. One that is there is never written again.
"""

import hashlib
import json
import os
import shutil
import stat
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import specimens
from generate import ecg

import ecgzip

HERE = Path(__file__).parent
MANIFEST = "ecgzip-manifest.json"
CATALOGUE = "ecg_id,patient_id,age,sex,filename\n" + "".join(
    f"{n},{n * 7919 % 1000},{20 + n * 37 % 60},{n % 2},records/r{n}\n" for n in range(1, 60)
)


def database(top, odd_names=True):
    """Records of each kind, a broken one, two that share a file, and all sorts of things that are none."""
    for folder in ("records", "other", "empty/inside", ".hidden", "shared"):
        (top / folder).mkdir(parents=True)
    for number in range(3):
        specimens.wfdb16(top / "records", f"r{number}", ecg(2, 360, ("I", "II"), seed=number), names=["I", "II"])
    with (top / "records/r0.hea").open("a") as stream:
        stream.write("# name: Secret Patient\n")
    shutil.copyfile(HERE / "synthetic/holter.atr", top / "records/r1.atr")
    specimens.segmented(top / "other")
    specimens.edf(top / "other")
    specimens.wfdb16(top / "shared", "a", ecg(2))
    (top / "shared/b.hea").write_text((top / "shared/a.hea").read_text().replace("a 1 360", "b 1 250"))
    rows = (f"{n / 250:.3f},rest,{value / 200:.3f}\r\n" for n, value in enumerate(ecg(2, 250)[:, 0]))
    files = {
        "RECORDS": "records/r0\nrecords/r1\nrecords/r2\n",
        "catalogue.csv": CATALOGUE,
        "other/watch.csv": "time (s),state,II (mV)\r\n" + "".join(rows),
        "other/broken.hea": "broken 1 360 500\nbroken.dat 16\n# name: Secret Patient\n",
        "other/broken.dat": "short",
        "records/r0.ecgz": "in the way of a record's member",
        MANIFEST: "in the way of the manifest",
        "nothing": "",
        ".hidden/.note": "hidden",
        "größe [1].txt": "brackets",
    }
    if odd_names:
        files |= {"line\nend": "1", "back\\slash": "2", "C:drive": "3", os.fsdecode(b"caf\xe9"): "4"}
    for name, text in files.items():
        (top / name).write_bytes(text.encode())
    links = {"latest": "records", "list": "RECORDS", "nowhere": "../gone", "records/r2.atr": "r1.atr"}
    for name, target in links.items():
        (top / name).symlink_to(target)
    for number, path in enumerate([*sorted(top.rglob("*")), top]):
        if not path.is_symlink():
            path.chmod(0o755 if path.is_dir() else {"RECORDS": 0o444, "nothing": 0o755}.get(path.name, 0o644))
        os.utime(path, ns=(0, 1_600_000_000_123_456_789 + 10**9 * number), follow_symlinks=False)
    return top


def state(top, attributes=True):
    """All that a folder holds, by a walk of its own: each file's SHA-256 or link's target, with its mode and time."""
    found = {}
    for folder, children, names in os.walk(top):
        for path in (Path(folder, name) for name in children + names):
            status = path.lstat()
            if stat.S_ISLNK(status.st_mode):
                what = ["link", os.readlink(path)]  # noqa: PTH115
            else:
                what = ["folder"] if path.is_dir() else ["file", hashlib.sha256(path.read_bytes()).hexdigest()]
            found[path.relative_to(top).as_posix()] = (
                what + [stat.S_IMODE(status.st_mode), status.st_mtime_ns] * attributes
            )
    return found


def rezipped(pack, output, change=lambda manifest, members: None, method=None):
    """As another program would zip it, after `change` has had the manifest and the members' bytes by name."""
    with zipfile.ZipFile(pack) as file:
        methods = {info.filename: info.compress_type for info in file.infolist()}
        members = {name: file.read(name) for name in methods}
    manifest = json.loads(members.pop(MANIFEST))
    change(manifest, members)
    with zipfile.ZipFile(output, "w") as file:
        for name, data in ({MANIFEST: json.dumps(manifest, indent=1)} | members).items():
            file.writestr(name, data, method or methods.get(name, zipfile.ZIP_DEFLATED))
    return Path(output)


def _add_golden_packs(work):
    (folder := HERE / "packs").mkdir(exist_ok=True)
    listing, top = folder / "hashes.json", database(work / "db")
    hashes = json.loads(listing.read_text()) if listing.exists() else {}
    for name, options in {"exact": {}, "lossy": {"max_error": "25uV", "metadata": False}}.items():
        if not (path := folder / f"{name}.zip").exists():
            ecgzip.pack(top, path, **options)
            with ecgzip.open_collection(path) as records:
                samples = {
                    record_name: np.concatenate(records[record_name].read().channels) for record_name in records.names
                }
            hashes[path.name] = {
                "sha256": hashlib.sha256(path.read_bytes()).hexdigest(),
                "samples": {
                    record_name: hashlib.sha256(x.astype("<i4")).hexdigest() for record_name, x in samples.items()
                },
                **({} if options else {"originals": state(top)}),
            }
    listing.write_text(json.dumps(hashes, indent=1) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        _add_golden_packs(Path(scratch))
