"""Gather the site's pages in build/pages: those of docs/, and those from outside it. It mends the links between them.

python tools/gather_pages.py
"""

import posixpath
import re
import shutil
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGES = ROOT / "build" / "pages"
_ELSEWHERE = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "contributing.md",
    "CITATION.cff": "CITATION.cff",
    "LICENSE": "LICENSE.txt",
}


def places() -> dict[str, str]:
    """Where each file lies in the site, by its path in the repository."""
    own = (path.relative_to(ROOT).as_posix() for path in (ROOT / "docs").rglob("*.*"))
    found = {path: path.removeprefix("docs/") for path in own} | _ELSEWHERE
    for name in (card.parent.name for card in ROOT.glob("checkpoints/*/README.md")):
        found[f"checkpoints/{name}/README.md"] = f"cards/{name}.md"
        found[f"checkpoints/{name}/config.json"] = f"cards/{name}.json"
    return found


def with_links_mended(source: str, in_site: dict[str, str]) -> str:
    def mended(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(posixpath.dirname(source), link[0]))
        if target not in in_site:
            raise SystemExit(f"{source} links to {target}, which is no part of the site.")
        return posixpath.relpath(in_site[target], posixpath.dirname(in_site[source]) or ".")

    return re.sub(r"(?<=\]\()(?!http)[^)#]+", mended, (ROOT / source).read_text(encoding="utf-8"))


def main() -> None:
    shutil.rmtree(PAGES, ignore_errors=True)
    in_site = places()
    for source, place in in_site.items():
        (PAGES / place).parent.mkdir(parents=True, exist_ok=True)
        if place.endswith(".md"):
            (PAGES / place).write_text(with_links_mended(source, in_site), encoding="utf-8")
        else:
            shutil.copyfile(ROOT / source, PAGES / place)


if __name__ == "__main__":
    main()
