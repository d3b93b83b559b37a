"""Covariances and their tangent space. It gives what pyRiemann does, for all trials at once and without torch."""

from typing import Self

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, cg
from sklearn.base import BaseEstimator, TransformerMixin

_TOLERANCE, _MOST_STEPS = 1e-5, 50  # of the mean, whose error is then far below that of any trial's covariance
_NEAR = 1e-2  # from which one more step leaves an error of about that tolerance
_NOT_POSITIVE = "Matrices must be positive definite, which the covariance of a flat trial is not."


def oas_covariances(signal: np.ndarray) -> np.ndarray:
    """`(..., channel, time)` to covariances with the oracle approximating shrinkage (Chen et al. 2010)."""
    centred = _centred(signal)
    return _shrunk(centred @ centred.mT, signal.shape[-1])


def _centred(signal: np.ndarray) -> np.ndarray:
    return signal - signal.mean(axis=-1, keepdims=True)


def _shrunk(products: np.ndarray, n_times: int) -> np.ndarray:
    plain, size = products / n_times, products.shape[-1]
    level = (np.trace(plain, axis1=-2, axis2=-1) / size)[..., None, None]
    square = np.square(plain).mean(axis=(-2, -1), keepdims=True)
    distance = (n_times + 1) * (square - level**2 / size)
    shrinkage = np.divide(square + level**2, distance, out=np.ones_like(square), where=distance > 0).clip(max=1)
    return (1 - shrinkage) * plain + shrinkage * level * np.eye(size)


def _decomposed(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, axes = np.linalg.eigh(matrices)
    if not values.min() > 0:
        raise ValueError(_NOT_POSITIVE)
    return values, axes


def _of_eigenvalues(matrices: np.ndarray, function: np.ufunc) -> np.ndarray:
    values, axes = np.linalg.eigh(matrices) if function is np.exp else _decomposed(matrices)
    return (axes * function(values)[..., None, :]) @ axes.mT


def _logs_at(reference: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    whitener = np.linalg.inv(_of_eigenvalues(reference, np.sqrt))
    return _of_eigenvalues(whitener @ covariances @ whitener, np.log)


def riemannian_mean(covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean, and each covariance's logarithm there. Newton's method mostly decomposes them only twice."""
    mean, share, before = _between_plain_means(covariances), 1.0, np.inf
    for _ in range(_MOST_STEPS):
        root = _of_eigenvalues(mean, np.sqrt)
        whitener = np.linalg.inv(root)
        logs = _Logarithms(whitener @ covariances @ whitener)
        size = float(np.linalg.norm(logs.mean))
        share, before = share / 2 if size > before else share, size  # a step that overshot is shortened from then on
        step = logs.newton_step() * (1 if size < _NEAR else share)
        moved = root @ _of_eigenvalues(step / 2, np.exp)
        mean = moved @ moved.T
        if size < _NEAR:
            break
    turn = np.linalg.solve(_of_eigenvalues(mean, np.sqrt), moved)
    return mean, logs.after(step, turn)


class _Logarithms:
    """Of covariances that a guess at their mean has whitened, and how they change when that guess moves."""

    def __init__(self, white: np.ndarray) -> None:
        values, self.axes = _decomposed(white)
        self.values = np.log(values)
        self.mean = ((self.axes * self.values[:, None]) @ self.axes.mT).mean(axis=0)
        # A step is small and the next one mends its error, so single precision is enough for its effect.
        self._axes, halves = self.axes.astype(np.float32), self.values.astype(np.float32) / 2
        gaps = np.abs(halves[:, None] - halves[..., None]) + 1e-6
        self._slopes = gaps / np.tanh(gaps)

    def newton_step(self) -> np.ndarray:
        def curved(flat: np.ndarray) -> np.ndarray:
            change = self._axes @ self._fall(flat.reshape(self.mean.shape)) @ self._axes.mT
            return change.mean(axis=0, dtype=np.float64).ravel()

        hessian = LinearOperator((self.mean.size, self.mean.size), curved, dtype=np.float64)
        enough = max(_TOLERANCE, _NEAR * float(np.linalg.norm(self.mean)) / 10)
        step = cg(hessian, self.mean.ravel(), rtol=0, atol=enough, maxiter=20)[0].reshape(self.mean.shape)
        return (step + step.T) / 2

    def after(self, step: np.ndarray, turn: np.ndarray) -> np.ndarray:
        """To the first order in `step`, and in axes that are turned by `turn`."""
        axes = turn @ self.axes
        return (axes * self.values[:, None] - axes @ self._fall(step)) @ axes.mT

    def _fall(self, step: np.ndarray) -> np.ndarray:
        """How much each logarithm falls, in its own axes."""
        return self._axes.mT @ step.astype(np.float32) @ self._axes * self._slopes


def _between_plain_means(covariances: np.ndarray) -> np.ndarray:
    """Halfway between the arithmetic and the harmonic mean, which is near the Riemannian one."""
    root = _of_eigenvalues(covariances.mean(axis=0), np.sqrt)
    try:
        inverses = np.linalg.inv(covariances)
    except np.linalg.LinAlgError:
        raise ValueError(_NOT_POSITIVE) from None
    return root @ np.linalg.inv(_of_eigenvalues(root @ inverses.mean(axis=0) @ root, np.sqrt)) @ root


class Tangent(TransformerMixin, BaseEstimator):
    """Covariances to vectors, at their Riemannian mean or else at their arithmetic one."""

    def __init__(self, riemannian: bool = True) -> None:
        self.riemannian = riemannian

    def fit(self, X: np.ndarray, y: np.ndarray | None = None) -> Self:
        self.fit_transform(X)
        return self

    def fit_transform(self, X: np.ndarray, y: np.ndarray | None = None) -> np.ndarray:
        if not self.riemannian:
            self.reference_ = X.mean(axis=0)
            return self.transform(X)
        self.reference_, logs = riemannian_mean(X)
        return _as_vectors(logs)

    def transform(self, X: np.ndarray) -> np.ndarray:
        return _as_vectors(_logs_at(self.reference_, X))


def _as_vectors(symmetric: np.ndarray) -> np.ndarray:
    rows, columns = np.triu_indices(symmetric.shape[-1])
    return symmetric[:, rows, columns] * np.where(rows == columns, 1, np.sqrt(2))


class TemplateCovariances(TransformerMixin, BaseEstimator):
    """Of each trial together with the strongest `components` of every class's mean, if any (Congedo et al. 2013)."""

    def __init__(self, components: int = 0) -> None:
        self.components = components

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        means = _class_means(X, y)
        axes = np.linalg.svd(means, full_matrices=False)[0] if self.components else means[..., :0]
        self.templates_ = np.concatenate(axes[..., : self.components].mT @ means)
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        return _beside(self.templates_, X)


class XdawnTemplates(TransformerMixin, BaseEstimator):
    """The same after xDAWN's filters, which raise each class's mean above the signal (Rivet et al. 2009)."""

    def __init__(self, count: int = 2) -> None:
        self.count = count

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        means, overall = _class_means(X, y), oas_covariances(np.concatenate(X, axis=-1))
        filters = np.stack([linalg.eigh(each, overall)[1].T[::-1][: self.count] for each in oas_covariances(means)])
        filters /= np.linalg.norm(filters, axis=-1, keepdims=True)
        self.filters_, self.templates_ = np.concatenate(filters), np.concatenate(filters @ means)
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        return _beside(self.templates_, self.filters_ @ X)


def _class_means(trials: np.ndarray, labels: np.ndarray) -> np.ndarray:
    return np.stack([trials[labels == label].mean(axis=0) for label in np.unique(labels)])


def _beside(templates: np.ndarray, trials: np.ndarray) -> np.ndarray:
    """As if the templates were each trial's first channels, but without that copy."""
    templates, trials = _centred(templates), _centred(trials)
    mixed, own = templates @ trials.mT, np.broadcast_to(templates @ templates.T, (len(trials), *[len(templates)] * 2))
    return _shrunk(np.block([[own, mixed], [mixed.mT, trials @ trials.mT]]), trials.shape[-1])
