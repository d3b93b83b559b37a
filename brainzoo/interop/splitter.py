"""brainzoo's default folds, as a splitter for scikit-learn."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from brainzoo.common.errors import BrainzooError, unknown
from brainzoo.data.dataset import Dataset
from brainzoo.data.folds import NO_SOUND_SPLIT, sound_folds
from brainzoo.data.splits import first_equal
from brainzoo.data.target_design import value_folds
from brainzoo.data.targets import CLASSIFY, REGRESS
from brainzoo.data.timeline import Timeline


class SoundFolds(BaseCrossValidator):
    """The benchmark's folds, for scikit-learn's `cv`. They never part neighbouring trials of one class.

    They hold out whole runs or people where the classes allow it, and otherwise stretches of time. The rows of an array
    must be in the order of recording. Where no split is sound, it raises an error.

    Args:
        n_splits: The most folds.
        random_state: The seed by which runs are dealt to the folds.
        task: `regress` where the labels are a scale. Fractions and tables of targets are taken for one by themselves.

    Examples:
        >>> folds = brainzoo.SoundFolds(5)
    """

    __metadata_request__split = {"groups": True}  # noqa: RUF012  # scikit-learn's way to ask for them

    task: str | None = None  # for one that an earlier release pickled

    def __init__(self, n_splits: int = 5, *, random_state: int = 0, task: str | None = None) -> None:
        self.n_splits, self.random_state, self.task = n_splits, random_state, task

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Make the folds.

        Args:
            X: The trials. A `Dataset` also brings its people, runs, groups and labels.
            y: The labels.
            groups: Each trial's run or person. No fold cuts one.

        Returns:
            For each fold, the numbers of the training rows and of the test rows.
        """
        if self.n_splits < 2:
            raise BrainzooError(f"'n_splits' must be 2 or more, not {self.n_splits}.")
        if self.task not in (None, CLASSIFY, REGRESS):
            raise unknown("task", self.task, [CLASSIFY, REGRESS])
        is_table = np.ndim(y) == 2
        y = np.unique(np.asarray(y), axis=0, return_inverse=True)[1].ravel() if is_table else y
        trials = _timeline(X, y, groups)
        has_targets = self.task == REGRESS or is_table or bool(isinstance(X, Dataset) and X.origin.targets)
        folds = None if has_targets else sound_folds(trials, self.n_splits, self.random_state)
        has_fractions = y is not None and np.asarray(y).dtype.kind == "f" and (np.asarray(y) % 1).any()
        if folds is None and (has_targets or (has_fractions and self.task is None)):
            folds = value_folds(trials, self.n_splits, self.random_state)
        if folds is None or folds.kind == "none":
            remedy = (
                "If the trials were only sorted by class, put them back in order. For a scale, give task='regress'."
            )
            raise BrainzooError(f"{NO_SOUND_SPLIT} {remedy}")
        return ((np.flatnonzero(~test), np.flatnonzero(test)) for test in folds.tests())

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Count the folds, which are fewer than `n_splits` where there are fewer runs.

        Args:
            X: As for `split`.
            y: As for `split`.
            groups: As for `split`.

        Returns:
            Their number.
        """
        return self.n_splits if X is None else len(list(self.split(X, y, groups)))


def _timeline(X: Any, y: Any, groups: Any) -> Timeline:
    if y is None and not isinstance(X, Dataset):
        raise BrainzooError("SoundFolds needs the labels, to know which trials are neighbours of one class.")
    if any(each is not None and np.shape(each) != (len(X),) for each in (y, groups)):
        raise BrainzooError(f"There are {len(X)} trials, so 'y' and 'groups' need one value for each.")
    if isinstance(X, Dataset):
        trials = Timeline.of(X if y is None else X.with_columns(label=y))
    else:
        trials = Timeline.from_places(None, np.asarray(y), None)
    if groups is None:
        return trials
    runs = first_equal(np.asarray(groups))
    return replace(trials, run=runs, file=runs, groups=runs)
