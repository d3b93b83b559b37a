"""Ridge regression onto the classes, with a penalty of its own for every feature."""

import numpy as np
import scipy
import torch
from torch import Tensor
from torch.nn import functional

from brainzoo.models.classify.few_trial.relevance import Weighting

_MOST_TRIALS = 1500  # in one system of equations; more are solved in interleaved parts, and averaged
_FEATURES_PER_BLOCK = 512


def solve(tables: dict[str, Tensor], target: Tensor, weighting: Weighting) -> dict[str, Tensor]:
    """From centred tables `(trial, row, column)` to weights `(class, row, column)`. Every class counts the same."""
    counts = torch.bincount(target).float()
    trial_weights = len(target) / len(counts) / counts[target]
    goals = functional.one_hot(target) - 1 / len(counts)
    n_parts = -(-len(target) // _MOST_TRIALS)
    duals = torch.zeros_like(goals)
    for part in (slice(at, None, n_parts) for at in range(n_parts)):
        flat = [(table[part].flatten(1), weighting.shares[name].flatten()) for name, table in tables.items()]
        kernel = torch.as_tensor(sum(_kernel(features, shares) for features, shares in flat))
        # The constant stands for the intercept, which has next to no penalty.
        system = kernel + 10 + torch.diag(weighting.ridge / trial_weights[part])
        duals[part] = torch.linalg.solve(system, goals[part]) / n_parts
    return {
        name: (duals.T @ table.flatten(1)).unflatten(1, table.shape[1:])
        * weighting.shares[name]
        * weighting.gates[name]
        for name, table in tables.items()
    }


def _kernel(features: Tensor, shares: Tensor) -> Tensor:
    if shares.requires_grad or features.requires_grad or not features.is_cpu:
        return (features * shares) @ features.T
    # BLAS has a product for symmetric results that takes half the time, and torch does not offer it.
    upper = np.zeros((len(features), len(features)), np.float32, order="F")
    for own, roots in zip(
        features.split(_FEATURES_PER_BLOCK, 1), shares.sqrt().split(_FEATURES_PER_BLOCK), strict=True
    ):
        upper = scipy.linalg.blas.ssyrk(1, (own * roots).numpy().T, 1, upper, trans=1, overwrite_c=True)
    return torch.from_numpy(upper + np.triu(upper, 1).T)
