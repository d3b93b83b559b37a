"""Each tutorial prints what it shows, and draws its figure. `--refresh-tutorials` writes both into the pages."""

import os
import sys
from pathlib import Path

import pytest

from tests.support.commands import ROOT
from tests.support.pages import check_output, follow

pytestmark = pytest.mark.slow

TUTORIALS = sorted((ROOT / "docs" / "tutorials").glob("*.md"))


@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.stem)
def test_a_tutorial_gives_its_output_and_its_figure(page, tmp_path, request):
    if "pereira2018" in page.read_text():
        (tmp_path / "pereira2018").symlink_to(request.getfixturevalue("shared") / "pereira2018")
        (tmp_path / "hub").symlink_to(Path(request.getfixturevalue("gpt2")).parents[2])  # the cache that holds it
    if "ssvep_exo" in page.read_text():
        (tmp_path / "ssvep_exo").symlink_to(request.getfixturevalue("shared") / "ssvep_exo")
    own = {"HF_HUB_OFFLINE": "1", "HF_HUB_CACHE": str(tmp_path / "hub")}
    own["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    printed = follow(page, tmp_path, os.environ | own, width=110)
    check_output(page, printed, tmp_path, request.config.getoption("--refresh-tutorials"))
