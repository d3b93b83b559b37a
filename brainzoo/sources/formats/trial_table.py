"""A table with a row per trial and a column per sample. Read as a recording, it would train, and mean nothing."""

import re
from collections import defaultdict

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify
from brainzoo.data.dataset import Dataset
from brainzoo.data.table import COLUMNS
from brainzoo.sources.opening.arrays import from_arrays
from brainzoo.sources.opening.sheets import Sheet
from brainzoo.sources.options import ReadOptions

ROW_PER_SAMPLE = ("time", "channel")

_NUMBERED = re.compile(r"(.*?)[\W_]*(\d{1,9})")
_NO_CHANNELS = re.compile(r"|x|v|t|s|f|time|sample|point|value|col|column|feature", re.IGNORECASE)
_FEWEST_SAMPLES, _FEWEST_ROWS, _MORE_THAN_A_CAP = 16, 8, 130


def refuse_row_per_trial(sheet: Sheet, columns: list[int], label: int | None) -> None:
    """For a table without times."""
    series = _series(sheet, columns)
    longest = max(series, key=lambda stem: len(series[stem]), default=None)
    if longest is None or len(series[longest]) < _FEWEST_SAMPLES or len(sheet) < _FEWEST_ROWS:
        return
    labels = np.zeros(2) if label is None else sheet.names(label)
    values = np.array([sheet.numbers(at)[:2000] for at in series[longest][:64]])
    with np.errstate(all="ignore"):
        values = (values - np.nanmean(values, axis=1, keepdims=True)) / np.nanstd(values, axis=1, keepdims=True)
        down, across = np.nanmean(values[:, 1:] * values[:, :-1]), np.nanmean(values[1:] * values[:-1])
    clues = {
        "its label changes from row to row": np.mean(labels[1:] != labels[:-1]) > 0.3,
        "its values go on across each row, and not down its columns": down < 0.2 and across > 0.8,
        "its columns are numbered as samples are": _NO_CHANNELS.fullmatch(longest)
        and len(series[longest]) > _MORE_THAN_A_CAP,
    }
    if clue := next((clue for clue, is_seen in clues.items() if is_seen), None):
        raise BrainzooError(
            f"it seems to have a row per trial, since {clue}. To read it so, use --read 'axes=[trial, time]' "
            "--read sfreq=HZ. If each row is a sample after all, use 'axes=[time, channel]'."
        )


def read_trials(sheet: Sheet, label: int | None, name: str, options: ReadOptions) -> Dataset:
    """Columns are numbered. Those such as C3_1, C3_2 ... C4_1, C4_2 give several channels."""
    if options.axes not in (("trial", "time"), ("trial", "channel", "time")):
        raise BrainzooError("the 'axes' of a table are [time, channel], or else [trial, time] for a row per trial.")
    if not options.sfreq:
        raise BrainzooError("a table with a row per trial does not say its rate. State it with --read sfreq=HZ.")
    series = _series(sheet, [at for at in range(len(sheet.headers)) if at != label and sheet.is_numeric(at)])
    n_times = max(map(len, series.values()), default=0)
    series = {stem: columns for stem, columns in series.items() if len(columns) > n_times / 2}
    if n_times < 2 or any(len(columns) < n_times for columns in series.values()):
        raise BrainzooError(
            "a table with a row per trial needs equally many numbered columns for each channel, such as C3_1, C3_2."
        )
    described = {key: at for key in COLUMNS if key != "label" and (at := sheet.find([key])) is not None}
    used = {label, *described.values(), *(at for columns in series.values() for at in columns)}
    if unused := [header for at, header in enumerate(sheet.headers) if at not in used]:
        notify(f"Left out columns that are not signals: {listing(unused)}.")
    signal = np.array([[sheet.numbers(at) for at in columns] for columns in series.values()]).transpose(2, 0, 1)
    is_named = len(series) > 1 or not _NO_CHANNELS.fullmatch(next(iter(series)))
    arrays = {
        "X": signal,
        "y": None if label is None else sheet.names(label),
        "channels": list(series) if is_named else None,
    }
    arrays |= {key: sheet.names(at) for key, at in described.items()}
    return from_arrays(arrays, name, options.model_copy(update={"axes": None}))


def _series(sheet: Sheet, columns: list[int]) -> dict[str, list[int]]:
    """The columns of each stem, in the order of their numbers."""
    found = defaultdict(list)
    for at in columns:
        if numbered := _NUMBERED.fullmatch(sheet.headers[at]):
            found[re.sub(r"_(t|s|time|sample)$", "", numbered[1])].append((int(numbered[2]), at))
    return {stem: [at for _, at in sorted(members)] for stem, members in found.items()}
