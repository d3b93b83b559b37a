"""PsychoPy's table of trials, and its log. Their times count from the start of the experiment."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify
from brainzoo.sources.formats.wall_times import read_times
from brainzoo.sources.labelling.events import Events
from brainzoo.sources.logs.log import MAX_EVENTS, Log
from brainzoo.sources.logs.table import events_of
from brainzoo.sources.opening.sheets import Sheet

OWN_HEADERS = ("psychopyVersion", "thisRow.t", "expName", "frameRate")
_LINE = re.compile(r"^(\d{1,12}\.\d+) *\t([A-Z]+) *\t(.*)$", re.MULTILINE)
_DRAWN = re.compile(r"(\w+): autoDraw = (True|False|true|false|null)")
_CONDITION = re.compile(r"""['"](\w{1,100})['"] ?[:,] ?(?:np\.\w+\()?(?:'([^']*)'|"([^"]*)"|([-\w.]+))""")
_OWN_MESSAGE = re.compile(r"[\w ]+: \w+ = .*|(Created|Imported|saved) .*")
_NO_STIMULUS = re.compile(r"fix|cross|resp|key|mouse|isi|iti|blank|feedback|instr|pause|break|welcome", re.IGNORECASE)
_STIMULUS = re.compile(r"stim|target|image|word|sound|cue", re.IGNORECASE)
_IN_A_LOG = "trial.started"
_MOST_COLUMNS, _LONGEST_MESSAGE = 200, 10_000


def is_own_table(sheet: Sheet) -> bool:
    return any(header.endswith(".started") or header == "thisRow.t" for header in sheet.headers)


def from_own_table(sheet: Sheet, name: str, label_headers: Sequence[str], onsets: str | None) -> Log:
    sheet = replace(sheet, cells=sheet.cells.mask(sheet.cells == "None"))
    column = sheet.require([onsets, f"{onsets}.started"]) if onsets else _stimulus(sheet, name)
    shown = sheet.cells[column].notna()
    # Instructions and practice have rows too, but are no part of its loop.
    counters = [at for at, each in enumerate(sheet.headers) if each.endswith(".thisN") or each == _IN_A_LOG]
    loops = sheet.cells[[at for at in counters if sheet.cells[at][shown].notna().all()]]
    sheet = replace(sheet, cells=sheet.cells[loops.notna().all(axis=1) if loops.shape[1] else shown])
    times, durations = _span(sheet, column)
    for other in () if onsets else _components(sheet):
        is_shown = sheet.cells[other].notna().to_numpy()
        if is_shown.any() and np.isnan(times[is_shown]).all() and not _NO_STIMULUS.search(sheet.headers[other]):
            notify(f"{name}: trials without '{sheet.headers[column]}' start with '{sheet.headers[other]}'.")
            times, durations = np.where(is_shown, _span(sheet, other), (times, durations))
    events = events_of(sheet, times, durations, label_headers, (column,))
    # It writes 2024-03-05 14h30.12.123456 +0100.
    written = [] if (at := sheet.find(["expStart"])) is None else sheet.text(at)[:1].tolist()
    start = read_times(np.array([re.sub(r"(\d\d)h(\d\d)\.", r"\1:\2:", each) for each in written], dtype=str))
    if start and start.has_date:
        return Log(events, "program", float(start.seconds[0]), start.zone)
    return Log(events, "program")


def _components(sheet: Sheet) -> list[int]:
    return [at for at, each in enumerate(sheet.headers) if each.endswith(".started")]


def _span(sheet: Sheet, column: int) -> tuple[np.ndarray, np.ndarray]:
    times, stopped = sheet.numbers(column), sheet.find([sheet.headers[column].removesuffix(".started") + ".stopped"])
    return times, np.zeros(len(sheet)) if stopped is None else sheet.numbers(stopped) - times


def _stimulus(sheet: Sheet, name: str) -> int:
    """Of the parts that come again and again, the commonest whose name suggests a stimulus."""
    counts = {at: sheet.cells[at].count() for at in _components(sheet)}
    usual = [at for at, count in counts.items() if count > min(max(counts.values()) / 2, 1 + len(sheet) / 10)]
    if not usual:
        return sheet.require(["thisRow.t"])

    def rank(at: int) -> tuple[bool, bool, bool, int]:
        header = sheet.headers[at]
        return bool(_NO_STIMULUS.search(header)), not _STIMULUS.search(header), header.startswith("trial"), -counts[at]

    chosen = min(usual, key=rank)
    if others := [sheet.headers[at] for at in usual if at != chosen]:
        notify(
            f"{name}: the onsets are those of '{sheet.headers[chosen]}', and not of {listing(others)}. "
            "Choose with --read onsets=NAME."
        )
    return chosen


def from_own_log(text: str, path: Path, label_headers: Sequence[str], onsets: str | None) -> Log:
    """Its loops' trials with their conditions, or else every message that the experiment's author logged."""
    import pandas as pd

    lines = [(time, level, message.strip()[:_LONGEST_MESSAGE]) for time, level, message in _LINE.findall(text)]
    if not 0 < len(lines) <= 10 * MAX_EVENTS:
        raise BrainzooError(f"{path} is no log of PsychoPy's, which has a time, a level and a message on each line.")
    trials: list[dict[str, str]] = []
    for time, _, message in lines:
        if message.startswith("New trial"):
            conditions = _CONDITION.findall(message.partition(":")[2])
            trials.append({key: "".join(values) for key, *values in conditions} | {_IN_A_LOG: time})
        elif trials and (drawn := _DRAWN.fullmatch(message)):
            if drawn[2].casefold() == "true":
                trials[-1].setdefault(f"{drawn[1]}.started", time)
            elif f"{drawn[1]}.started" in trials[-1]:
                trials[-1].setdefault(f"{drawn[1]}.stopped", time)
    if not trials:
        own = [each for each in lines if each[1] in ("DATA", "EXP") and not _OWN_MESSAGE.fullmatch(each[2])]
        own = [(time, message[:100]) for time, _, message in own[:MAX_EVENTS]]  # type: ignore[misc]
        return Log(Events.of([float(each[0]) for each in own], [each[1] for each in own]), "program")
    headers = tuple(dict.fromkeys(key for trial in trials for key in trial))
    if len(headers) > _MOST_COLUMNS or len(trials) * len(headers) > 10 * MAX_EVENTS:
        raise BrainzooError(f"{path} has too many trials or conditions. Give PsychoPy's table of trials instead.")
    cells = pd.DataFrame([[trial.get(key) for key in headers] for trial in trials], dtype=object)
    return from_own_table(Sheet(str(path), headers, cells, "\t"), path.name, label_headers, onsets)


def starts_like_a_log(head: str) -> bool:
    return bool(_LINE.search(head))
