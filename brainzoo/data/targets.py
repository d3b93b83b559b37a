"""Labels that are numbers on a scale. A label holds one number for each of the dataset's `origin.targets`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace

import numpy as np

from brainzoo.common.context import holding
from brainzoo.common.errors import BrainzooError, listing, notify, unknown
from brainzoo.common.names import as_name, natural_order
from brainzoo.data.dataset import Dataset
from brainzoo.data.table import details_of

CLASSIFY, REGRESS = "classify", "regress"
_BETWEEN = "; "
_FEWEST_FOR_A_SCALE = 15  # distinct numbers, before they are taken for one unasked
_IS_DECIDED = ContextVar("the task is decided", default=False)


def values_of(data: Dataset) -> np.ndarray:
    """`(trial, target)`, with NaN for a trial without a label."""
    labels, of_row = np.unique(data.labels, return_inverse=True)
    width = len(data.origin.targets) or 1
    numbers = [_numbers_in(label) if label else [np.nan] * width for label in labels.tolist()]
    if wrong := [label for label, each in zip(labels, numbers, strict=True) if len(each) != width]:
        wanted = "a number" if width == 1 else f"{width} numbers"
        raise BrainzooError(f"Regression needs {wanted} for each trial, but some labels are {listing(wrong, 6)}.")
    return np.array(numbers, float).reshape(-1, width)[of_row]


def with_values(data: Dataset, values: np.ndarray, names: Sequence[str]) -> Dataset:
    labels = ["" if np.isnan(row).any() else _BETWEEN.join(map(as_name, row.tolist())) for row in values]
    return _on_scales(data.with_columns(label=labels), names)


def names_for(count: int) -> tuple[str, ...]:
    return ("target",) if count == 1 else tuple(f"target {number}" for number in range(1, count + 1))


def from_columns(data: Dataset, names: Sequence[str]) -> Dataset:
    """With these other columns of the events as its targets. A trial that lacks one has no label."""
    details = {name.casefold(): column for name, column in details_of(data.table).items()}
    for name in names:
        if name.casefold() not in details:
            error = unknown("column for 'targets'", name, details_of(data.table))
            raise BrainzooError(
                f"{error} If the labels are the numbers, use --task regress; for one of participants.tsv, labels=NAME."
            )
    columns = [values_of(_on_scales(data.with_columns(label=details[name.casefold()]), [name])) for name in names]
    return with_values(data, np.hstack(columns), names)


def as_targets(data: Dataset, names: Sequence[str]) -> Dataset | None:
    """`data` with its targets in the order of `names`. None if they are others. Unnamed ones go by their place."""
    own, wanted = ([name.casefold() for name in each] for each in (data.origin.targets, names))
    if len(own) == len(wanted) and names_for(len(own)) in (data.origin.targets, tuple(names)):
        return data
    if sorted(own) != sorted(wanted):
        return None
    return with_values(data, values_of(data)[:, [own.index(each) for each in wanted]], names)


def require_targets(data: Dataset, names: Sequence[str]) -> Dataset:
    if (matched := as_targets(data, names)) is None:
        raise BrainzooError(f"The decoder answers {listing(names)}, but the data has {listing(data.origin.targets)}.")
    return matched


def with_task_decided(data: Dataset, stated: str | None = None) -> Dataset:
    """`data`, whose `origin.targets` says whether its labels are a scale. Where that was open, a notice tells."""
    if stated not in (None, CLASSIFY, REGRESS):
        raise unknown("task", stated, [CLASSIFY, REGRESS])
    if stated == CLASSIFY:
        return _on_scales(data, ()) if data.origin.targets else data
    if data.origin.targets or not len(data) or (_IS_DECIDED.get() and not stated):
        return data
    if stated == REGRESS:
        values_of(scaled := _on_scales(data, names_for(1)))
        return scaled
    labels = natural_order(set(data.labels) - {""})
    numbers = [_numbers_in(label) for label in labels]
    if len(labels) < 3 or data.origin.name or any(len(each) != 1 for each in numbers):
        return data
    distinct = np.sort(np.ravel(numbers))
    found = f"The labels are {len(distinct)} different numbers from {distinct[0]:g} to {distinct[-1]:g}"
    if _are_a_scale(distinct, data):
        notify(f"{found}, so they are taken as a scale, for regression. If they are classes, use --task classify.")
        return _on_scales(data, names_for(1))
    notify(f"{found}, which are taken as classes. If they are a scale, such as ratings, use --task regress.")
    return data


@contextmanager
def decided_already() -> Iterator[None]:
    """For a part of some data, whose fewer numbers must not be judged otherwise than the whole was."""
    with holding(_IS_DECIDED, True):
        yield


def require_classes(data: Dataset, purpose: str) -> None:
    if data.origin.targets:
        raise BrainzooError(f"{purpose} needs classes, but these labels are a scale: {listing(data.origin.targets)}.")


def levels_of(values: np.ndarray, count: int = 2) -> np.ndarray:
    """Classes of about equal size from low to high, for whatever can only learn from classes.

    Several targets, which are standardised, go by the direction in which they vary most.
    """
    centred = values - values.mean(axis=0)
    scores = centred[:, 0] if values.shape[1] == 1 else centred @ np.linalg.svd(centred, full_matrices=False)[2][0]
    _, of_row, sizes = np.unique(scores, return_inverse=True, return_counts=True)
    middles = (np.cumsum(sizes) - sizes / 2) / len(scores)
    return np.unique((count * middles).astype(int), return_inverse=True)[1][of_row]


def _are_a_scale(distinct: np.ndarray, data: Dataset) -> bool:
    """Codes and the frequencies of flickers are evenly spaced, or they come again and again."""
    units = data.table["subject"] if data.has_labels_of_people else data.groups
    n_units = max(len(np.unique(units)), len(distinct))
    steps = np.diff(distinct)
    is_even = np.isclose(steps, np.median(steps)).mean() > 0.8
    is_whole = not (distinct % 1).any()
    is_varied = len(distinct) > (0.5 if is_whole else 0.25) * n_units or len(distinct) > 200
    return bool(len(distinct) >= _FEWEST_FOR_A_SCALE and is_varied and not is_even)


def _on_scales(data: Dataset, names: Sequence[str]) -> Dataset:
    return replace(data, origin=data.origin.model_copy(update={"targets": tuple(names)}))


def _numbers_in(label: str) -> list[float]:
    """Empty where it is anything else. A spreadsheet may have written decimal commas."""
    try:
        numbers = [float(each.replace("_", " ").replace(",", ".")) for each in label.split(_BETWEEN)]
    except ValueError:
        return []
    return numbers if np.isfinite(numbers).all() else []
