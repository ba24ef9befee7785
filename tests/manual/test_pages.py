"""The manual's commands and Python examples, page by page, with the full cortex made small."""

import re
import runpy
import shlex
import shutil
from itertools import pairwise
from pathlib import Path

import edfio
import numpy as np
import pytest

import fieldsim
from tests.eeg.signals import eeg_like
from tests.support import ROOT, RUNS, noisy

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^ {4,}fieldsim ([^\n]+)|^```(python|csv|toml)\n(.*?)^```", re.M | re.S)
SMALL = ["--set=grid.shape=[32,32]", "--set=grid.spacing=8 mm", "--set=record.tile=2"]


def _text(page):
    return page.read_text(encoding="utf-8")


def _give_the_readers_own_files(page):
    if page.name in ("eeg.md", "fitting.md"):
        for case in (1, 2):
            values = np.append(eeg_like(60, seed=case), eeg_like(60, seed=case, peak_hz=3, rms=40))
            signal = edfio.EdfSignal(values, 125, label="Fp1", physical_dimension="uV")
            edfio.Edf([signal]).write(f"case{case}.edf")
    if page.name == "nftsim.md":
        shutil.copytree(ROOT / "benchmarks", "benchmarks")
    if page.name == "store.md":
        fieldsim.run(noisy(), "out.zarr", set={"record.sheet.every": "10 ms"})


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if EXAMPLE.search(_text(page)) and page.name != "gpu.md"],
    ids=lambda page: page.name,
)
@pytest.mark.long
def test_the_examples_run(page, cli):
    shutil.copytree(RUNS, "runs")
    shutil.copytree(ROOT / "docs", "docs", ignore=shutil.ignore_patterns("_build", "gallery"))
    _give_the_readers_own_files(page)
    for command, language, block in EXAMPLE.findall(_text(page)):
        if named := re.match(r"# (\w+\.(?:py|toml))\n", block):
            Path(named[1]).write_text(block)
        elif language == "python":
            exec(block, {})
        elif language == "csv":
            Path("labels.csv").write_text(block)
        elif command:
            words = shlex.split(command, comments=True)
            large = words[0] in ("run", "sweep") and "[512, 512]" in _text(Path(words[1]))
            done = cli(*words, *SMALL * large)
            assert done.status == 0, f"{command}\n{done.err}"
            for flag, name in pairwise(words):
                assert flag not in ("-o", "--plot", "--movie") or Path(name).exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", _text(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", _text(target), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


def test_the_generated_pages_are_current():
    for name, text in runpy.run_path(str(ROOT / "docs" / "generate.py"))["pages"]().items():
        assert _text(ROOT / "docs" / name) == text, "run `make docs`"
