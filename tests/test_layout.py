"""The rules that docs/architecture.md gives for the folders."""

import ast
import functools
import graphlib
import re
from collections import Counter, defaultdict

import pytest
from support import ROOT

from ecgzip import errors
from ecgzip.formats.table import FORMATS
from ecgzip.kernels import BUNDLES

PACKAGE = ROOT / "ecgzip"
MODULES = sorted(PACKAGE.rglob("*.py"))

# From the top down. A module may import from its own layer and from those below it.
LAYERS = [
    "__init__ __main__ cli",
    "bench",
    "pictures",
    "api wfdb",
    "dataset",
    "record",
    "codec",
    "algorithms",
    "container",
    "payloads",
    "formats",
    "model",
    "system",
    "errors kernels version",
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer.split()}


def place(path):
    return path.relative_to(PACKAGE).with_suffix("").parts


@functools.cache
def nodes(path):
    return list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))


def imports(path, at_once=False):
    """What a module imports or cimports from the package, each as the parts of its name after `ecgzip`."""
    for node in nodes(path):
        if isinstance(node, ast.Import | ast.ImportFrom) and not (at_once and node.col_offset):
            assert not getattr(node, "level", 0), f"{path}: a relative import"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                top, *parts = (prefix + alias.name).removeprefix("cython.cimports.").split(".")
                if top == "ecgzip" and parts:
                    yield parts


def test_a_folder_imports_only_from_those_below_it():
    found = [(path, name) for path in MODULES for name in imports(path)]
    assert len(found) > 500
    assert [(path, name) for path, name in found if DEPTH[name[0]] < DEPTH[place(path)[0]]] == []


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions count too. A kernel may cimport its own declarations."""
    known = {tuple(part for part in place(path) if part != "__init__"): path for path in MODULES}
    graph = {}
    for module, path in known.items():
        targets = (tuple(name) if tuple(name) in known else tuple(name[:-1]) for name in imports(path))
        graph[module] = set(targets) - {module}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > 200


def test_every_kernel_is_in_a_bundle_and_no_bundle_leads_back_to_itself():
    """A bundle's sources are imported together, so a circle through them would fail in one order of imports."""
    known = {".".join(("ecgzip", *place(path))).removesuffix(".__init__"): path for path in MODULES}
    homes = {module: bundle for bundle, modules in BUNDLES.items() for module in modules}
    compiled = {module for module, path in known.items() if "\nimport cython as cy\n" in path.read_text("utf-8")}
    assert compiled == homes.keys() & known.keys()
    graph = defaultdict(set)
    for module, path in known.items():
        targets = {".".join(["ecgzip", *name[:n]]) for name in imports(path, True) for n in range(1, len(name) + 1)}
        targets = {
            target for target in targets & known.keys() if module in homes or not module.startswith(f"{target}.")
        }
        graph[homes.get(module, module)] |= {homes.get(name, name) for name in targets} - {homes.get(module, module)}
    assert set(graphlib.TopologicalSorter(graph).static_order()) > BUNDLES.keys()


def test_no_error_has_its_remedy_inside_its_cause():
    """Programs read the two as fields."""
    for path in MODULES:
        for call in (node for node in nodes(path) if isinstance(node, ast.Call) and node.args):
            if getattr(call.func, "id", "") in errors.__dict__:
                texts = (node.value for node in ast.walk(call.args[0]) if isinstance(node, ast.Constant))
                assert not any("; " in str(text) for text in texts), (path, call.lineno)


def test_no_module_imports_anothers_private_name():
    """Ruff's rule SLF does the same for attributes."""
    assert [(path, name) for path in MODULES for name in imports(path) if re.match("_[^_]", name[-1])] == []


def test_only_formats_and_container_name_a_format():
    names = {word for row in FORMATS.values() for word in (row.name, *row.suffixes)}
    standing_in = ("wfdb.py", "for_wfdb.py")  # for the wfdb package, which reads one format
    for path in MODULES:
        if place(path)[0] in ("formats", "container") or path.name in standing_in:
            continue
        assert not names & {node.value for node in nodes(path) if isinstance(node, ast.Constant)}, path
        folders = {".".join(name[1:3]) for name in imports(path) if name[0] == "formats" and name[1] in FORMATS}
        assert folders <= ({"wfdb.library"} if path.name == "recording.py" else set()), path  # for from_wfdb


def test_no_format_imports_another():
    for path in (path for path in MODULES if place(path)[0] == "formats"):
        others = FORMATS.keys() - {place(path)[1]}
        assert [name for name in imports(path) if name[0] == "formats" and name[1] in others] == [], path


@pytest.mark.parametrize("top", ["ecgzip", "tests", "spec"])
def test_no_folder_holds_more_than_14_modules(top):
    assert max(Counter(path.parent for path in (ROOT / top).rglob("*.py")).values()) <= 14


def test_payloads_are_named_as_their_pages():
    pages = {path.stem.replace("-", "_") for path in (ROOT / "spec").glob("*.md")}
    assert {place(path)[1] for path in MODULES if place(path)[0] == "payloads"} - {"__init__"} <= pages
