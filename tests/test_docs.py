"""The commands, code and links of the README and the docs."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, TESTDATA, posix_only, run

PAGES = [
    ROOT / "README.md",
    *(path for name in ("docs", "spec", "testdata") for path in sorted((ROOT / name).glob("*.md"))),
]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@posix_only()
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")], ids=lambda page: page.name)
def test_the_shell_examples_run(page, tmp_path, monkeypatch):
    """The README's run in a clone, where installing is left out; the others in a copy of testdata."""
    shutil.copytree(TESTDATA, tmp_path / "testdata")
    monkeypatch.chdir(folder := tmp_path if page.parent == ROOT else tmp_path / "testdata")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    stubs = "python3() { :; }; source() { :; }; pip() { :; }; pytest() { :; }"
    for line in "".join(blocks(page, "sh")).replace(" && ", "\n").replace("|\n", "|").splitlines():
        if re.fullmatch(r"ecgzip [^|<>$*&;#]*(#.*)?", line):  # it needs no shell
            run(*shlex.split(line, comments=True)[1:])
        else:
            done = subprocess.run(["bash", "-eo", "pipefail", "-c", f"{stubs}; {line}"], capture_output=True)
            assert done.returncode == 0, (line, done.stderr)
    for code in blocks(page, "python"):
        subprocess.run([sys.executable, "-c", code], cwd=folder, check=True)


def test_the_python_examples_run(work):
    exec("\n".join(blocks(ROOT / "docs/api.md", "python")), {})
    assert (work / "api.ecgz").exists() and (work / "api.zip").exists()


def test_every_flag_in_the_docs_exists():
    known = "".join(run(command, "--help").out for command in ("encode", "pack", "decode", "inspect", "bench", "plot"))
    known += subprocess.check_output([sys.executable, "-m", "compatibility", "--help"], cwd=ROOT, text=True)
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        text = re.sub(r"^(dask|  pytest) .*|`pip [^`]*`|no `--rm`", "", page.read_text(encoding="utf-8"), flags=re.M)
        assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]+", text)) <= set(re.findall(r"--[a-z-]+", known)), page


@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parent.name}/{page.name}")
def test_links_lead_somewhere(page):
    text = re.sub(r"^```.*?^```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.M | re.S)
    for name, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text):
        assert (target := page.parent / name if name else page).exists(), name
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
