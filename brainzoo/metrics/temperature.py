"""Temperature scaling (Guo et al. 2017): one number that makes probabilities as sure as they deserve to be."""

import numpy as np
import scipy


def temper(probabilities: np.ndarray, temperature: float) -> np.ndarray:
    """Sharpen (below 1) or soften (above 1) each row. Its ranking of the classes stays."""
    return scipy.special.softmax(_logits(probabilities) / temperature, axis=1)


def fit_temperature(probabilities: np.ndarray, targets: np.ndarray, weights: np.ndarray | None = None) -> float:
    """The temperature under which held-out `targets` are likeliest. `weights` has one for each trial."""
    n_trials, n_classes = probabilities.shape
    # As if one more trial had been a guess: a small set without errors must not give certainty.
    doubt = 1 / (n_trials + 1)
    goals = np.eye(n_classes)[targets] * (1 - doubt) + doubt / n_classes
    goals = goals if weights is None else goals * weights[:, None]
    logits = _logits(probabilities)

    def loss(log_temperature: float) -> float:
        return -np.sum(goals * scipy.special.log_softmax(logits / np.exp(log_temperature), axis=1))

    return float(np.exp(scipy.optimize.minimize_scalar(loss, bounds=(-4, 4), method="bounded").x))


def _logits(probabilities: np.ndarray) -> np.ndarray:
    return np.log(probabilities.clip(min=1e-30))
