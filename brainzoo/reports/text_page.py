"""The page of true sentences, of what was written, and of what a rival's recording wrote."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from brainzoo.common.outputs import write_atomically
from brainzoo.metrics.text import PERMUTED_ONLY, TextScores
from brainzoo.reports.pages import render


def write_text_page(scores: TextScores, path: Path, simulated: bool) -> None:
    sections = {
        "Given the first words": [
            _line(each, each["context"], "brain_context", "permuted_context") for each in scores.generations
        ],
        "Given no words": [_line(each, "", "brain_only", PERMUTED_ONLY) for each in scores.generations],
    }
    columns, rows = scores.as_table()
    shown = {"columns": columns, "rows": rows, "sections": sections, "outcome": {"warnings": []}}
    write_atomically(path, render("text.html", scores=scores, simulated=simulated, **shown))


def _line(generation: Mapping[str, str], context: str, *conditions: str) -> dict[str, Any]:
    wanted = set(re.findall(r"\w+", generation["text"].removeprefix(context).lower()))
    written = [[(each, each.lower() in wanted) for each in re.split(r"(\w+)", generation[name])] for name in conditions]
    return {"trial": generation["trial"], "text": generation["text"], "context": context, "written": written}
