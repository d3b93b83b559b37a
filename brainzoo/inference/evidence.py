"""Evidence that adds up over repeats: several imaginings become one word, and a speller's flashes one letter."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import scipy
from pydantic import Field

from brainzoo.common.errors import BrainzooError, listing, unknown
from brainzoo.common.names import natural_order
from brainzoo.common.settings import Name, Settings
from brainzoo.data.dataset import Dataset
from brainzoo.data.label_meanings import meanings
from brainzoo.data.splits import first_equal, numbered_by
from brainzoo.data.table import DETAIL, details_of
from brainzoo.inference.pooling import AVERAGED, PER_TRIAL
from brainzoo.sources.labelling.events import read_mapping

GROUP = "group"
_LEAST = 1e-6  # of a probability, so that no one trial can rule a class out for good


class Repeats(Settings):
    """How trials come together into answers."""

    per: str = GROUP  # the column whose value the trials of one answer share
    choose: str | None = None  # for a speller: the column that says what flashed
    symbols: Mapping[Name, str | list[Name]] | Path | None = None  # what each of its values lights up
    target: Name | None = None  # the class of a flash that is attended to
    sure: Annotated[float, Field(gt=0, lt=1)] | None = None  # stop at this probability


@dataclass(frozen=True)
class Tally:
    """The trials of one answer, in order."""

    name: str
    rows: np.ndarray
    candidates: tuple[str, ...]
    beliefs: np.ndarray  # (trial, candidate): the probabilities after each trial
    ends: np.ndarray  # the number of trials after each whole repeat
    truth: str  # empty where the labels do not name one candidate

    def stop(self, sure: float | None) -> int:
        """The number of trials after which it is that sure, or else all."""
        is_sure = self.beliefs.max(axis=1) >= (sure or np.inf)
        return int(is_sure.argmax()) + 1 if is_sure.any() else len(self.rows)

    def answer(self, n_trials: int) -> str:
        return self.candidates[self.beliefs[n_trials - 1].argmax()]


def tallies(trials: Dataset, probabilities: np.ndarray, labels: Sequence[str], repeats: Repeats) -> list[Tally]:
    """Trials count as independent, and all candidates as equally likely beforehand."""
    logs, units = np.log(probabilities.clip(min=_LEAST)), list(_units(trials, repeats.per))
    if repeats.choose is None:
        if repeats.symbols or repeats.target:
            raise BrainzooError("'symbols' and 'target' are for a speller. Name its column of flashes with --choose.")
        return [
            Tally(name, rows, tuple(labels), _beliefs(logs[rows]), 1 + np.arange(len(rows)), _one(trials.labels[rows]))
            for name, rows in units
        ]
    target, flashed = _target_among(labels, repeats.target), _column(trials, repeats.choose)
    gains = logs[:, labels.index(target)] - logs[:, 1 - labels.index(target)]
    lit, found = _symbols_of(flashed, repeats), []
    for name, rows in units:
        candidates = natural_order(symbol for each in flashed[rows] for symbol in lit[each])
        if len(candidates) < 2:
            raise BrainzooError(f"The {repeats.per} '{name}' has nothing to choose among in '{repeats.choose}'.")
        is_lit = np.array([[symbol in lit[each] for symbol in candidates] for each in flashed[rows]])
        fits = (is_lit == (trials.labels[rows] == target)[:, None]).all(axis=0)
        ends = _ends_of_rounds(is_lit, flashed[rows])
        truth = _one(np.array(candidates)[fits])
        found.append(Tally(name, rows, candidates, _beliefs(gains[rows, None] * is_lit), ends, truth))
    return found


def summed_answers(trials: Dataset, found: Sequence[Tally], repeats: Repeats) -> list[dict[str, Any]]:
    onsets, answers = trials.onsets, []
    for tally in found:
        count, first = tally.stop(repeats.sure), tally.rows[0]
        answers.append(
            {"label": tally.answer(count), "probability": float(tally.beliefs[count - 1].max())}
            | {name: str(trials.table[name][first]) for name in ("subject", "run")}
            | {"onset": None if np.isnan(onsets[first]) else float(onsets[first]), "n_trials": count, GROUP: tally.name}
        )
    return answers


def _beliefs(evidence: np.ndarray) -> np.ndarray:
    return scipy.special.softmax(evidence.cumsum(axis=0), axis=1)


def _one(values: np.ndarray) -> str:
    return str(values[0]) if len(set(values)) == 1 else ""


def _column(trials: Dataset, name: str, is_unit: bool = False) -> np.ndarray:
    columns = {GROUP: trials.table[GROUP], **details_of(trials.table)}
    found = next(
        (values for key, values in columns.items() if key.casefold() == name.removeprefix(DETAIL).casefold()), None
    )
    if found is None:
        if is_unit and name not in (PER_TRIAL, *AVERAGED):
            raise unknown("choice for 'per'", name, [PER_TRIAL, *AVERAGED, *columns])
        raise unknown("column of the events", name, columns)
    if n_empty := np.count_nonzero(found == ""):
        raise BrainzooError(
            f"{n_empty} of {len(trials)} trials have no '{name}'. Give each one in that column of the events table."
        )
    return found


def _units(trials: Dataset, per: str) -> Iterator[tuple[str, np.ndarray]]:
    """A value counts within its run, since every run may have a letter 1."""
    names = _column(trials, per, is_unit=True)
    units = numbered_by(*map(first_equal, (trials.identities, trials.table["session"], trials.table["run"], names)))
    for first in np.sort(np.unique(units, return_index=True)[1]):
        yield str(names[first]), np.flatnonzero(units == units[first])


def _target_among(labels: Sequence[str], stated: str | None) -> str:
    if len(labels) != 2:
        raise BrainzooError(f"A speller's decoder has two classes, target and not, but this one has {listing(labels)}.")
    if stated is not None and stated not in labels:
        raise unknown("class", stated, labels)
    if len(named := [stated] if stated is not None else list(meanings(labels, ["target"]))) != 1:
        raise BrainzooError(f"Which of {listing(labels)} is the flash that is attended to? Name it with --target.")
    return named[0]


def _symbols_of(flashed: np.ndarray, repeats: Repeats) -> dict[str, list[str]]:
    """Spaces part the symbols that flash together, as a row of a grid does."""
    table = repeats.symbols
    if isinstance(table, Path):
        table = read_mapping(table, (str(repeats.choose), "stimulus", "code"), ("symbols",))
    if table is None:
        return {each: each.split() for each in set(flashed.tolist())}
    if absent := natural_order(set(flashed) - set(table)):
        raise BrainzooError(f"'symbols' does not say what these flashes light up: {listing(absent)}.")
    return {key: each.split() if isinstance(each, str) else each for key, each in table.items()}


def _ends_of_rounds(is_lit: np.ndarray, flashed: np.ndarray) -> np.ndarray:
    """A repeat is whole once everything has flashed once more. Where the flashed sets vary, every symbol must have."""
    is_regular = 2 * len(set(flashed)) <= len(flashed) or is_lit.sum(axis=0).max() <= 2
    shown = flashed[:, None] == np.unique(flashed) if is_regular else is_lit
    rounds = shown.cumsum(axis=0).min(axis=1)
    return np.searchsorted(rounds, 1 + np.arange(rounds[-1])) + 1
