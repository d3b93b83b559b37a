"""Filling a page's template, and writing CSV. In both, users' text stays text."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined


def render(template: str, **values: Any) -> bytes:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "score": lambda value: f"{value:.3f}",
        "p": lambda value: f"{value:.3f}" if value >= 0.001 else f"{value:.0e}",
        "interval": lambda ends: f"{ends[0]:.3f} to {ends[1]:.3f}",
    }
    return environment.get_template(template).render(values).encode(errors="backslashreplace")


def to_csv(header: Sequence[str], rows: Iterable[Sequence[Any]], delimiter: str = ",") -> bytes:
    def inert(cell: Any) -> Any:
        # A spreadsheet would run such a cell as a formula.
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell

    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([header, *([inert(cell) for cell in row] for row in rows)])
    return text.getvalue().encode(errors="backslashreplace")
