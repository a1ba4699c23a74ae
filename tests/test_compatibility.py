"""The rules by which `python -m compatibility` tells a break from an addition."""

import copy

import pytest
from support import ROOT

from compatibility import checks, probe
from compatibility.releases import RELEASES, Unavailable, install


def changed(tree, change):
    change(tree := copy.deepcopy(tree))
    return tree


@pytest.mark.parametrize(
    "change, fault",
    [
        (lambda now: now.update({"encode --new": now["encode --prd"]}), None),
        (lambda now: now["encode --format"]["choices"].append("new"), None),
        (lambda now: now.pop("encode -f"), "encode -f is gone"),
        (lambda now: now["decode --format"]["choices"].pop(), "decode --format has lost choices"),
        (lambda now: now["decode --salvage"].update(values=1), "decode --salvage takes other values"),
        (lambda now: now.update({"decode --new": now["plot -o"]}), "decode --new is new and required"),
    ],
)
def test_flags_may_only_grow(change, fault):
    found = checks.broken_flags(then := probe.flags(), changed(then, change))
    assert [text[: len(fault or "")] for text in found] == ([fault] if fault else [])


def parameter(default):
    return {"name": "new", "kind": "POSITIONAL_OR_KEYWORD", "default": default}


@pytest.mark.parametrize(
    "change, fault",
    [
        (lambda now: now["open"]["parameters"].append(parameter("1")), None),
        (lambda now: now["open"]["parameters"].append(parameter(None)), "open: new is new and has no default"),
        (lambda now: now["open"]["parameters"].insert(0, parameter("1")), "open: file is gone or has moved"),
        (lambda now: now["encode"]["parameters"][2].update(default="True"), "encode: force has another default"),
        (lambda now: now.pop("Archive.read"), "Archive.read is gone"),
        (lambda now: now.pop("Options.prd"), "Options.prd is gone"),
        (lambda now: now["UsageError"]["bases"].remove("ValueError"), "UsageError has lost a base class"),
        (lambda now: now["CheckError"].update(exit_code=1), "CheckError has lost a base class, or has another exit"),
    ],
)
def test_python_names_may_only_grow(change, fault):
    found = checks.broken_names(then := probe.python_names(), changed(then, change))
    assert [text[: len(fault or "")] for text in found] == ([fault] if fault else [])


def test_a_json_key_is_lost_if_it_goes_moves_or_changes_its_type():
    then = checks.json_keys({"a": [{"b": 1, "c": None}]})
    assert then <= checks.json_keys({"a": [{"b": 1.5, "c": "text"}], "new": 1})
    assert not any(then <= checks.json_keys(now) for now in ({"a": [{"b": 1}]}, {"b": 1}, {"a": [{"b": "1", "c": 1}]}))


def test_a_commit_that_cannot_be_had_is_named(tmp_path):
    with pytest.raises(Unavailable, match="0123abc is not a commit"):
        install("0123abc", tmp_path)


def test_the_spec_lists_every_release():
    assert all(f"ecgzip {name}" in (ROOT / "spec/README.md").read_text(encoding="utf-8") for name in RELEASES)
