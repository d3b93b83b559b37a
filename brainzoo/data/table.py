"""The table of a dataset: a row per trial, a text array per column."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from brainzoo.common.errors import BrainzooError, unknown
from brainzoo.common.names import as_name

COLUMNS = ("subject", "session", "run", "group", "stratum", "label", "text", "context")
DETAIL = "event."  # before the name of any other column of an events table, which is only passed on
UNNAMED_SUBJECT = "unnamed"
REST = "rest"  # the label, in any letter case, of trials in which the person does nothing

Table = Mapping[str, np.ndarray]


def make_table(n_rows: int, columns: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """Every column as text, from a value per row or one value for all. `""` means absent."""
    details = [name for name in columns if name.startswith(DETAIL)]
    for name in columns:
        if name not in (*COLUMNS, *details):
            raise unknown("column", name, COLUMNS)
    table = {name: _column(name, columns.get(name), n_rows) for name in (*COLUMNS, *details)}
    table["subject"] = np.where(table["subject"] == "", UNNAMED_SUBJECT, table["subject"])
    return table


def details_of(table: Table) -> dict[str, np.ndarray]:
    """By their names in the events table."""
    return {name.removeprefix(DETAIL): column for name, column in table.items() if name.startswith(DETAIL)}


def _column(name: str, values: Any, n_rows: int) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise BrainzooError(f"'{name}' needs one value per trial, but some trials have several.") from error
    if array.ndim == 0:
        return np.full(n_rows, as_name(array[()]))
    if array.shape not in {(n_rows,), (n_rows, 1), (1, n_rows)}:
        raise BrainzooError(
            f"There are {n_rows} trials, so '{name}' needs {n_rows} values, but its shape is {array.shape}."
        )
    return np.array([as_name(value) for value in array.ravel()], dtype=str)
