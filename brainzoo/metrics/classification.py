"""Accuracy, beside what it would be without any decoding."""

import numpy as np
from scipy import stats

from brainzoo.common.settings import Settings


class Scores(Settings):
    n: int
    accuracy: float
    interval: tuple[float, float]  # 95%
    chance: float  # always answering the commonest class
    permuted: float  # these predictions against shuffled labels, averaged over all shuffles
    n_seen: int = 0  # trials that the decoder was trained on

    def __getitem__(self, key: str) -> object:
        return self.model_dump()[key]


def score(true: np.ndarray, predicted: np.ndarray, groups: np.ndarray, n_seen: int = 0) -> Scores:
    correct = true == predicted
    classes, counts = np.unique(true, return_counts=True)
    true_shares = counts / len(true)
    predicted_shares = np.array([np.mean(predicted == name) for name in classes])
    return Scores(
        n=len(true),
        accuracy=correct.mean(),
        interval=accuracy_interval(correct, groups),
        chance=true_shares.max(),
        permuted=true_shares @ predicted_shares,
        n_seen=n_seen,
    )


def accuracy_interval(correct: np.ndarray, groups: np.ndarray) -> tuple[float, float]:
    """Wilson's 95% interval, widened where trials of one group succeed or fail together."""
    accuracy, n = correct.mean(), _effective_trials(correct, groups)
    z = stats.norm.ppf(0.975)
    centre = accuracy + z**2 / (2 * n)
    margin = z * np.sqrt(accuracy * (1 - accuracy) / n + z**2 / (4 * n**2))
    low, high = np.clip(np.array([centre - margin, centre + margin]) / (1 + z**2 / n), 0, 1)
    return float(min(low, accuracy)), float(max(high, accuracy))


def _effective_trials(correct: np.ndarray, groups: np.ndarray) -> float:
    """How many independent trials would give the variance that is seen between groups."""
    _, group_of_row = np.unique(groups, return_inverse=True)
    n, n_groups, accuracy = len(correct), group_of_row.max() + 1, correct.mean()
    if n_groups in (1, n):
        return n
    residuals = np.bincount(group_of_row, weights=correct - accuracy)
    variance = n_groups / (n_groups - 1) * np.sum(residuals**2) / n**2
    # Few groups give an uncertain variance, which Student's t pays for.
    variance *= (stats.t.ppf(0.975, n_groups - 1) / stats.norm.ppf(0.975)) ** 2
    return min(n, accuracy * (1 - accuracy) / variance) if variance > 0 else n
