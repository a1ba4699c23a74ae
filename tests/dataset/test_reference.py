"""The golden packs, whole, cut and tampered with, against the reference decoder."""

import hashlib
import io
import json
import struct
import zipfile
import zlib

import pytest
import reference
from packs_by_hand import HERE, MANIFEST, rezipped
from reference.description import channel_count, channel_numbers

PACKS = HERE / "packs"
HASHES = json.loads((PACKS / "hashes.json").read_text())
ORIGINALS = HASHES["exact.zip"]["originals"]
EXACT, LOSSY = (PACKS / "exact.zip").read_bytes(), (PACKS / "lossy.zip").read_bytes()


def sha(data):
    return hashlib.sha256(data).hexdigest()


def what(node):
    if node.kind == "file":
        return ["file", sha(node.content)]
    return ["link", node.target] if node.kind == "link" else ["folder"]


def state(tree):
    return {path: [*what(node), node.mode, node.mtime_ns] for path, node in tree.items() if path != "."}


def sample_hash(decoded):
    record, numbers = decoded.record, channel_numbers(decoded.record)
    channels = [[] for _ in range(channel_count(record))]
    for number, segment in enumerate(record.segments):
        for block in decoded.blocks:
            if block.segment == number:
                for channel, samples in zip(numbers[number], block.channels, strict=True):
                    channels[channel] += samples
        for channel in set(range(len(channels))) - set(numbers[number]):
            channels[channel] += [-(2**31)] * segment.frames
    return sha(b"".join(struct.pack(f"<{len(samples)}i", *samples) for samples in channels))


def offset(data, name):
    return zipfile.ZipFile(io.BytesIO(data)).getinfo(name).header_offset


def flipped(data, name):
    """With the first byte of a member's data changed."""
    at = offset(data, name)
    at += 30 + sum(struct.unpack_from("<2H", data, at + 26))
    return data[:at] + bytes([data[at] ^ 255]) + data[at + 1 :]


def entry(manifest, path):
    return next(entry for entry in manifest["entries"] if entry["path"] == path)


@pytest.fixture
def tampered(tmp_path):
    return lambda *args, **options: rezipped(PACKS / "exact.zip", tmp_path / "x.zip", *args, **options).read_bytes()


def test_the_exact_pack_gives_the_originals():
    tree = reference.unpack(EXACT)
    assert state(tree) == ORIGINALS
    assert tree["."].kind == "folder"


def test_the_lossy_pack_gives_its_records_decoded_and_the_rest_as_it_was():
    tree = reference.unpack(LOSSY)
    assert ORIGINALS.keys() - tree.keys() == {"other/broken.hea", "other/broken.dat"}
    for name, expected in HASHES["lossy.zip"]["samples"].items():
        node = tree.get(name) or tree[f"{name}.hea"]
        (decoded,) = node.decoded
        assert node.content is None and not decoded.promise.metadata
        assert sample_hash(decoded) == expected
    assert [decoded.record.name for decoded in tree["shared/a.dat"].decoded] == ["a", "b"]
    rest = state({path: node for path, node in tree.items() if not node.decoded})
    assert rest == {path: [*ORIGINALS[path][:-1], None] for path in rest}


def test_a_promise_keeps_metadata_by_default():
    assert reference.decode(zipfile.ZipFile(io.BytesIO(EXACT)).read("records/r0.ecgz")).promise.metadata


@pytest.mark.parametrize("method", [None, zipfile.ZIP_DEFLATED])
def test_a_pack_that_was_zipped_anew_restores(tampered, method):
    assert state(reference.unpack(tampered(lambda m, _: m.update(unknown=1), method=method))) == ORIGINALS


@pytest.mark.parametrize("time", [-(2**63), 2**63 - 1, None])
def test_a_time_has_64_bits(tampered, time):
    assert reference.unpack(tampered(lambda m, _: entry(m, ".").update(mtime_ns=time)))["."].mtime_ns == time


DAMAGE = {
    "outside 1 to": lambda m, _: m.update(version=0),
    "outside 0 to": lambda m, _: entry(m, "RECORDS").update(mode=2**63),
    "is not a path": lambda m, _: entry(m, "RECORDS").update(path="../RECORDS"),
    "does not lie in a folder": lambda m, _: entry(m, "RECORDS").update(path="latest/RECORDS"),
    "two entries have one path": lambda m, _: entry(m, "RECORDS").update(path="nothing"),
    "named twice": lambda m, _: entry(m, "RECORDS").update(member=MANIFEST),
    "the top has no entry": lambda m, _: m["entries"].remove(entry(m, ".")),
    "not those that the records list": lambda m, _: m["records"].pop(),
    "its files are not those listed": lambda m, _: m["records"][0]["files"].append("shared/a.dat"),
    "r0.dat' fails its SHA-256": lambda m, _: entry(m, "records/r0.dat").update(sha256="0" * 64),
    "ecgz: it fails its SHA-256": lambda m, _: m["records"][0].update(sha256="0" * 64),
    "RECORDS: it fails its SHA-256": lambda _, members: members.update(RECORDS=members["RECORDS"].upper()),
    "its size is not the manifest's": lambda _, members: members.update(nothing=b"x"),
    "does not hold the link's target": lambda _, members: members.update(list=b"records"),
    "it is missing": lambda _, members: members.pop("records/r1.ecgz"),
    "does not list it": lambda _, members: members.update(stray=b""),
    "the manifest is too large": lambda m, _: m.update(padding=" " * 2**22),
}


@pytest.mark.parametrize("problem", DAMAGE)
def test_a_tampered_pack_is_damaged(tampered, problem):
    with pytest.raises(reference.Damaged, match=problem):
        reference.unpack(tampered(DAMAGE[problem]))


@pytest.mark.parametrize(
    "change", [lambda m, _: m.update(version=2, entries=None), lambda m, _: m["entries"].append({"kind": "pipe"})]
)
def test_a_later_pack_is_newer(tampered, change):
    with pytest.raises(reference.Newer):
        reference.unpack(tampered(change))


def test_a_broken_zip_file_is_damaged():
    at = EXACT.rindex(b"PK\1\2") + 20  # the manifest's compressed size
    overlapping = EXACT[:at] + struct.pack("<I", len(EXACT)) + EXACT[at + 4 :]
    for data, problem in [
        (b"", "central directory"),
        (b"x" + EXACT, "does not begin"),
        (overlapping, "runs into the next header"),
        (flipped(EXACT, "records/r0.ecgz"), "fails its CRC"),
    ]:
        with pytest.raises(reference.Damaged, match=problem):
            reference.unpack(data)


@pytest.mark.parametrize("data", [EXACT, LOSSY], ids=["exact", "lossy"])
def test_a_pack_without_its_directory_salvages_whole(data):
    cut = data[: zipfile.ZipFile(io.BytesIO(data)).start_dir]
    with pytest.raises(reference.Damaged):
        reference.unpack(cut)
    assert reference.salvage(cut) == reference.Salvaged(reference.unpack(data), {})


def test_without_the_manifest_names_are_paths():
    salvaged = reference.salvage(EXACT[: offset(EXACT, MANIFEST)])
    assert list(salvaged.lost) == [MANIFEST]
    names = {"C:drive": "C%3Adrive", "back\\slash": "back%5Cslash", "caf\udce9": "caf%E9", "line\nend": "line%0Aend"}
    names |= {name: f"{name}~" for name in (MANIFEST, "records/r0.ecgz")}
    found = {path: values[:-1] for path, values in state(salvaged.tree).items()}
    assert found == {names.get(path, path): values[:-1] for path, values in ORIGINALS.items()}
    assert salvaged.tree["RECORDS"].mtime_ns == ORIGINALS["RECORDS"][-1] // 10**9 * 10**9


def test_a_cut_costs_only_what_it_took():
    salvaged = reference.salvage(LOSSY[: offset(LOSSY, "records/r2.atr") - 1])
    assert salvaged.lost.keys() == {"records/r1.ecgz", MANIFEST}
    node = salvaged.tree["records/r0.ecgz"]
    assert sample_hash(*node.decoded) == HASHES["lossy.zip"]["samples"]["records/r0"]
    assert node.mtime_ns is None


def test_a_damaged_member_costs_only_itself():
    salvaged = reference.salvage(flipped(EXACT, "shared/a.ecgz"))
    assert list(salvaged.lost) == ["shared/a.ecgz"]
    assert state(salvaged.tree) == {path: values for path, values in ORIGINALS.items() if path != "shared/a.hea"}


def test_salvage_passes_over_another_packs_members():
    cut = EXACT[: offset(EXACT, "other/")]
    assert reference.salvage(cut + LOSSY).tree == reference.salvage(cut).tree


def test_salvage_keeps_to_the_top():
    info, own = zipfile.ZipInfo("../outside"), struct.pack("<IH", 1, 0o100644)
    info.extra = struct.pack("<2H6sI", 0x5A45, 10, own, zlib.crc32(own + b"../outside"))
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as file:
        file.writestr(info, "x", zipfile.ZIP_DEFLATED)
    salvaged = reference.salvage(stream.getvalue())
    assert list(salvaged.tree) == ["."] and "../outside" in salvaged.lost


def test_salvage_needs_the_members_own_field(tampered):
    with pytest.raises(reference.Damaged, match="no member"):
        reference.salvage(tampered())
