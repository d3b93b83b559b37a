"""Each tutorial prints what it shows, and draws its figure. `--refresh-tutorials` writes both into the pages."""

import os
import sys
from pathlib import Path

import pytest

from tests.support.commands import ROOT
from tests.support.language import SMOLLM2
from tests.support.pages import check_output, follow

pytestmark = pytest.mark.slow

TUTORIALS = sorted((ROOT / "docs" / "tutorials").glob("*.md"))


def cache_language_model(cache):
    """As if it had been downloaded from the Hub."""
    repository, commit = cache / "models--QuantFactory--SmolLM2-135M-Instruct-GGUF", "0" * 40
    (repository / "snapshots" / commit).mkdir(parents=True)
    (repository / "snapshots" / commit / SMOLLM2.name).symlink_to(SMOLLM2)
    (repository / "refs").mkdir()
    (repository / "refs" / "main").write_text(commit)


@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.stem)
def test_a_tutorial_gives_its_output_and_its_figure(page, tmp_path, request):
    if "pereira2018" in page.read_text():
        (tmp_path / "pereira2018").symlink_to(request.getfixturevalue("shared") / "pereira2018")
        cache_language_model(tmp_path / "hub")
    if "ssvep_exo" in page.read_text():
        (tmp_path / "ssvep_exo").symlink_to(request.getfixturevalue("shared") / "ssvep_exo")
    own = {"HF_HUB_OFFLINE": "1", "HF_HUB_CACHE": str(tmp_path / "hub")}
    own["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    printed = follow(page, tmp_path, os.environ | own, width=110)
    check_output(page, printed, tmp_path, request.config.getoption("--refresh-tutorials"))
