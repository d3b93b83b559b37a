"""Making unequal classes count the same. A decoder would otherwise do well by never naming a rare one."""

import numpy as np

_UNEQUAL_FROM = 1.5  # the commonest class's trials over the rarest's
_LEAST_PROBABILITY = 1e-12


def are_unequal(targets: np.ndarray) -> bool:
    counts = np.unique(targets, return_counts=True)[1]
    return bool(len(counts) and counts.max() >= _UNEQUAL_FROM * counts.min())


def balancing_weights(targets: np.ndarray) -> np.ndarray:
    """A weight per trial, with a mean of 1, that gives every class the same total."""
    _, of_row, counts = np.unique(targets, return_inverse=True, return_counts=True)
    return len(targets) / len(counts) / counts[of_row]


def shift(probabilities: np.ndarray, offsets: np.ndarray | tuple[float, ...]) -> np.ndarray:
    """With `offsets` added to the classes' log probabilities. Without any, they are as they were."""
    if not len(offsets):
        return probabilities
    scaled = probabilities.clip(min=_LEAST_PROBABILITY) * np.exp(offsets)
    return scaled / scaled.sum(axis=1, keepdims=True)


def fit_offsets(probabilities: np.ndarray, targets: np.ndarray) -> tuple[float, ...]:
    """Offsets with which, on held-out trials of equal classes, every class would get the same probability in all."""
    weights, present = balancing_weights(targets) / len(targets), np.unique(targets)
    offsets = np.zeros(probabilities.shape[1])
    for _ in range(200):
        given = (weights @ shift(probabilities, offsets))[present]
        offsets[present] = (offsets[present] - np.log(given / given.mean())).clip(-20, 20)
    offsets[present] -= offsets[present].mean()
    return tuple(offsets.tolist())
