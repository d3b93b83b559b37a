"""Logistic regression for many classes, and many more features than trials."""

from typing import Any, Self

import numpy as np
from sklearn.linear_model import LogisticRegression

_MANY_WEIGHTS = 100_000


class WideLogistic(LogisticRegression):
    """Under an L2 penalty the weights are a mix of the trials, so they are found in the space that those span."""

    def fit(self, X: np.ndarray, y: np.ndarray, sample_weight: Any = None) -> Self:
        if X.shape[1] < 2 * len(X) or X.shape[1] * len(np.unique(y)) < _MANY_WEIGHTS:
            return super().fit(X, y, sample_weight)
        variances, axes = np.linalg.eigh(X @ X.T)
        is_spanned = variances > 1e-12 * variances[-1]
        axes, lengths = axes[:, is_spanned], np.sqrt(variances[is_spanned])
        super().fit(axes * lengths, y, sample_weight)
        self.coef_: np.ndarray = self.coef_ / lengths @ axes.T @ X
        self.n_features_in_ = X.shape[1]
        return self
