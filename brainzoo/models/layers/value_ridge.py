"""Ridge regression onto standardised targets, for every penalty at once."""

from collections.abc import Callable, Sequence

import numpy as np

PENALTIES = np.logspace(-3.5, 3, 14)  # as shares of a trial's squared length
_MOST_TRIALS = 1000  # in one system of equations; more are solved in interleaved parts, and averaged


def weights_along(centred: np.ndarray, expected: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`(penalty, feature, target)`. `expected` is `centred` times the prior covariance of the weights."""
    n_trials, n_features = centred.shape
    values, size = values - values.mean(axis=0), max(np.einsum("tf,tf->", centred, expected) / n_trials, 1e-300)
    if n_features < min(n_trials, 4 * _MOST_TRIALS) and expected is centred:
        strengths, axes = np.linalg.eigh(centred.T @ centred / size)
        return axes @ (axes.T @ centred.T @ values / size / (strengths.clip(min=0) + PENALTIES[:, None])[..., None])
    n_parts = -(-n_trials // _MOST_TRIALS)
    duals = np.zeros((len(PENALTIES), *values.shape))
    for part in (slice(at, None, n_parts) for at in range(n_parts)):
        strengths, axes = np.linalg.eigh(expected[part] @ centred[part].T / size)
        shrunk = axes.T @ values[part] / (strengths.clip(min=0) + PENALTIES[:, None] / n_parts)[..., None]
        duals[:, part] = axes @ shrunk / n_parts
    return expected.T @ duals / size


def best_penalties(
    answer: Callable[[np.ndarray], np.ndarray], values: np.ndarray, tests: Sequence[np.ndarray]
) -> tuple[np.ndarray, np.ndarray | None]:
    """For each target the place of its penalty, and the held-out answers with those, if there are folds.

    answer: from a mask of test rows to `(penalty, trial, target)` for them, by a fit to all other rows.
    """
    if len(tests) < 2:
        return np.full(values.shape[1], np.abs(np.log(PENALTIES)).argmin()), None
    answers = np.zeros((len(PENALTIES), *values.shape))
    for test in tests:
        answers[:, test] = answer(test)
    best = np.square(answers - values).mean(axis=1).argmin(axis=0)
    return best, answers[best, :, np.arange(len(best))].T
