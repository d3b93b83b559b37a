"""One answer for many trials: those of a recording, or of a person."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from brainzoo.data.dataset import Dataset
from brainzoo.data.splits import first_equal, numbered_by
from brainzoo.metrics.people import mean_by

PER_TRIAL = "trial"
_COLUMNS = {"recording": ("subject", "session", "run"), "person": ("subject",)}
AVERAGED = tuple(_COLUMNS)


def pooled_answers(trials: Dataset, probabilities: np.ndarray, labels: Sequence[str], per: str) -> list[dict[str, Any]]:
    """The class with the highest mean probability. A product would take the windows of one recording as independent."""
    return [
        {"label": labels[int(mean.argmax())], "probability": float(mean.max()), **place}
        for mean, place in pooled(trials, probabilities, per)
    ]


def pooled(trials: Dataset, outputs: np.ndarray, per: str) -> Iterator[tuple[np.ndarray, dict[str, Any]]]:
    """The mean output of each recording or person, and which that is."""
    columns = [first_equal(trials.table[name]) for name in _COLUMNS[per]]
    if per == "recording" and (trials.table["run"] == "").all():
        columns.append(trials.recording_of_row)
    firsts, of_row, sizes = np.unique(numbered_by(*columns), return_inverse=True, return_counts=True)
    for first, mean, size in zip(firsts, mean_by(of_row, outputs), sizes, strict=True):
        run = str(trials.table["run"][first]) if per == "recording" else ""
        yield mean, {"subject": str(trials.table["subject"][first]), "run": run, "onset": None, "n_trials": int(size)}
