"""The docs' examples run, and their links lead somewhere."""

import re

import pytest

from brainzoo.models import registry
from tests.support.commands import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_ARCHITECTURES", registry.architectures())
    for block in blocks(page, "python"):
        exec(block, {"__name__": "example"})


def test_the_example_config_is_valid(tmp_path):
    from brainzoo.training.job import Job

    (tmp_path / "example.yaml").write_text(blocks(ROOT / "docs" / "training.md", "yaml")[0])
    assert Job.read(str(tmp_path / "example.yaml"), {}).model["backbone"]["dropout"] == 0.5


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-")) for heading in headings]
