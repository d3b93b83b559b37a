"""MkDocs hooks that bring the pages from outside docs/ into the site, and mend the links between them."""

import posixpath
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
# Where each lies in the site, by its path in the repository.
OUTSIDE = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "contributing.md",
    "CITATION.cff": "CITATION.cff",
    "LICENSE": "LICENSE.txt",
    **{
        f"checkpoints/{config.parent.name}/config.json": f"configs/{config.parent.name}.json"
        for config in ROOT.glob("checkpoints/*/config.json")
    },
    **{
        f"checkpoints/{card.parent.name}/README.md": f"cards/{card.parent.name}.md"
        for card in ROOT.glob("checkpoints/*/README.md")
    },
}


def on_config(config: Any) -> None:
    cards = [{Path(place).stem: place} for place in sorted(OUTSIDE.values()) if place.startswith("cards/")]
    config.nav.insert(-1, {"Model cards": cards})


def on_files(files: Files, config: Any) -> None:
    for source, place in OUTSIDE.items():
        files.append(File.generated(config, place, abs_src_path=str(ROOT / source)))


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    place = page.file.src_uri
    source = next((path for path, own in OUTSIDE.items() if own == place), f"docs/{place}")

    def in_site(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(posixpath.dirname(source), link[0]))
        return posixpath.relpath(OUTSIDE.get(target, target.removeprefix("docs/")), posixpath.dirname(place) or ".")

    return re.sub(r"(?<=\]\()(?!http)[^)#]+", in_site, markdown)
