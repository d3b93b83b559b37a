"""CSV and TSV as people and spreadsheets save them. Every table that brainzoo reads comes through here."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from brainzoo.common.errors import BrainzooError, listing
from brainzoo.common.files import read_text
from brainzoo.common.limits import MAX_TABLE_BYTES
from brainzoo.common.names import as_name

if TYPE_CHECKING:
    import pandas as pd

_DELIMITERS = "\t;|,"  # where two fit alike the earlier wins, since a comma may be a decimal one
_LINES_TO_SNIFF, _CHARACTERS_TO_SNIFF = 200, 2_000_000
_ABSENT = ("", "n/a", "N/A", "NA", "NaN", "nan", "#N/A")
# Loose, so that a number in an odd spelling is reported as such, and its column is not passed over as text.
_NUMBER = re.compile(r"[-+(\N{MINUS SIGN}]?[.,]?\d[\d.,'\s]*([eE][-+]?\d+)?[-)]?")
_COMMA_DECIMAL = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_HINT = "Write every number with a decimal point and no thousands separator."
_GROUPED = re.compile(r"[-+]?\d{1,3}([.,'\s])\d{3}(\1\d{3})*(?!\1)[.,]\d+")


def simplify(header: str) -> str:
    """'Trial Type' and 'trial_type' are one header, and so are 'Onset (s)' and 'onset'."""
    plain = re.sub(r"[\s_-]+", "_", re.sub(r"[(\[:].*", "", header).strip().casefold())
    return re.sub(r"(?<=.)(_time)?(_(s|sec|secs|seconds|ms|msec|samples|frames))?$", "", plain, count=1)


@dataclass(frozen=True)
class Sheet:
    name: str
    headers: tuple[str, ...]
    cells: "pd.DataFrame"  # columns numbered as `headers`; the index is the line in the file
    delimiter: str
    above: tuple[str, ...] = ()  # the rows before the header

    def __len__(self) -> int:
        return len(self.cells)

    def find(self, names: Iterable[str]) -> int | None:
        """The column with the first of `names` that there is."""
        simple = [simplify(header) for header in self.headers]
        return next((simple.index(name) for name in map(simplify, names) if name in simple), None)

    def require(self, names: Sequence[str]) -> int:
        column = self.find(names)
        if column is None:
            raise BrainzooError(
                f"{self.name} needs a column named {' or '.join(names)}. It has {listing(self.headers)}."
            )
        return column

    def is_numeric(self, column: int) -> bool:
        values = self.cells[column].dropna()
        return values.dtype.kind in "fiu" or bool(np.mean([_is_number(str(each)) for each in values[:100]]) > 0.5)

    def text(self, column: int) -> np.ndarray:
        """`""` where a cell is empty."""
        values = self.cells[column]
        return np.array([" ".join(str(each).split()) for each in values.where(values.notna(), "")], dtype=str)

    def names(self, column: int) -> np.ndarray:
        """As labels or ids, in which `1`, `1.0` and `1,0` are the same."""
        import pandas as pd

        codes, values = pd.factorize(self.cells[column])
        spelt = [re.sub(r"^(-?\d+),0+$", r"\1", as_name(value)) for value in values]
        return np.array([*spelt, ""], dtype=str)[codes]

    def numbers(self, column: int) -> np.ndarray:
        """NaN where a cell is empty."""
        import pandas as pd

        values = self.cells[column]
        if values.dtype.kind in "fiu":
            return values.to_numpy(np.float64)
        cells = {line: str(cell).strip().replace("\N{MINUS SIGN}", "-") for line, cell in values.dropna().items()}
        cells = {line: _ungrouped(cell) for line, cell in cells.items() if cell not in _ABSENT}
        has_points = any("." in cell for cell in cells.values())
        with_commas = {line: cell for line, cell in cells.items() if "," in cell}
        if self.delimiter == "," and with_commas and all(map(_THOUSANDS.fullmatch, with_commas.values())):
            line, cell = next(iter(with_commas.items()))
            raise BrainzooError(
                f"{self.name}, line {line}: the comma in '{cell}' may mark decimals or thousands. {_HINT}"
            )
        numbers = {}
        for line, cell in cells.items():
            try:
                numbers[line] = float(cell if has_points else cell.replace(",", "."))
            except ValueError:
                raise BrainzooError(
                    f"{self.name}, line {line}: '{cell:.40}' under '{self.headers[column]}' is not a number. {_HINT}"
                ) from None
        return pd.Series(numbers, dtype=np.float64).reindex(values.index).to_numpy()


def read_sheet(path: Path, expected: Collection[str] = ()) -> Sheet:
    return parse_sheet(read_text(path, MAX_TABLE_BYTES), str(path), expected)


def parse_sheet(text: str, name: str, expected: Collection[str] = ()) -> Sheet:
    """With `expected` headers, one of which marks the header row, cells stay text. Without, they are signals."""
    import pandas as pd

    if "\r" in text:
        text = re.sub(r"\r+\n?", "\n", text)
    if "\0" in text[:10_000]:
        raise BrainzooError(f"{name} is not a text table.")
    try:
        delimiter, rows = _sniff(text, expected)
        header_at, first_data = _find_header(rows, name, expected)
        headers = [cell.strip() for cell in rows[header_at][1]]
        body = [cell.strip() for _, row in rows[first_data:] for cell in row]
        has_commas = any(map(_COMMA_DECIMAL.fullmatch, body))
        first_line = rows[first_data - 1][0]
        cells = pd.read_csv(
            io.BytesIO(text.split("\n", first_line)[-1].encode()),
            sep=delimiter,
            header=None,
            names=range(max(len(row) for _, row in rows[header_at:])),
            decimal="," if has_commas and delimiter != "," else ".",
            dtype=str if expected else None,
            keep_default_na=False,
            na_values=_ABSENT,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except (csv.Error, pd.errors.ParserError, pd.errors.EmptyDataError) as error:
        raise BrainzooError(f"{name} is not a regular table. Under its header: {str(error).strip()}") from error
    cells.index += first_line + 1
    cells = cells.dropna(how="all")
    headers += [""] * (cells.shape[1] - len(headers))
    if (beyond := cells.iloc[:, len(rows[header_at][1]) :].dropna(how="all")).size:
        raise BrainzooError(
            f"{name}, line {beyond.index[0]} has more cells than the header. Quote any cell that holds '{delimiter}'."
        )
    named = [at for at, header in enumerate(headers) if header]
    above = tuple(" ".join(row).strip()[:200] for _, row in rows[:header_at])
    cells = cells[named].set_axis(range(len(named)), axis=1)
    return Sheet(name, tuple(headers[at] for at in named), cells, delimiter, above)


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.strip()))


def _ungrouped(cell: str) -> str:
    """Without thousands separators, where a different decimal mark shows that they are."""
    grouped = _GROUPED.fullmatch(cell)
    return cell.replace(grouped[1], "") if grouped else cell


def _sniff(text: str, expected: Collection[str]) -> tuple[str, list[tuple[int, list[str]]]]:
    """The delimiter, and the first rows that are not empty, each with the line on which it ends."""
    lines = list(islice(io.StringIO(text[:_CHARACTERS_TO_SNIFF]), _LINES_TO_SNIFF))
    if len(text) > _CHARACTERS_TO_SNIFF and len(lines) < _LINES_TO_SNIFF:
        lines = lines[:-1]
    wanted = set(map(simplify, expected))
    for delimiter in _DELIMITERS:
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        rows = [(reader.line_num, row) for row in reader if any(cell.strip(f"{_DELIMITERS} ") for cell in row)]
        rows = [(line, row) for line, row in rows if not row[0].lower().startswith("sep=")]
        # A title or a cell's text may hold any delimiter. The true one parts the header, or else most data rows.
        if wanted:
            fits = any(len(row) > 1 and wanted & set(map(simplify, row)) for _, row in rows)
        else:
            fits = sum(len(row) > 1 for _, row in rows[len(rows) // 2 :]) > len(rows) / 4
        if fits:
            break
    return delimiter, rows


def _find_header(rows: list[tuple[int, list[str]]], name: str, expected: Collection[str]) -> tuple[int, int]:
    """The places in `rows` of the header, and of the first row of data."""
    filled = [[cell for cell in row if cell.strip()] for _, row in rows]
    if not rows:
        raise BrainzooError(f"{name} is empty.")
    if expected:
        wanted = set(map(simplify, expected))
        found = [at for at, cells in enumerate(filled) if wanted & set(map(simplify, cells))]
        if not found:
            raise BrainzooError(f"{name} needs a header row with a column named {' or '.join(expected)}.")
        at = max(found[:3], key=lambda at: (len(filled[at]) > 1, not any(":" in cell for cell in filled[at]), -at))
        return at, at + 1
    widest = max(map(len, filled))
    is_data = (len(cells) > widest / 2 and sum(map(_is_number, cells)) >= len(cells) / 2 for cells in filled)
    first_data = next((at for at, found_data in enumerate(is_data) if found_data), None)
    if first_data is None:
        raise BrainzooError(f"{name} holds no rows of numbers, so it is no signal table.")
    if first_data == 0:
        raise BrainzooError(f"{name} needs a header row that names its columns.")
    # Titles have fewer cells than the header, and a row of units comes after it.
    return max(range(first_data), key=lambda at: (len(filled[at]), -at)), first_data
