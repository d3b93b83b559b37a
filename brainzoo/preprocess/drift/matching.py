"""How far two sets of band covariances are apart, and the mixing of channels that brings one to the other."""

from collections.abc import Callable

import numpy as np
import scipy

from brainzoo.preprocess.drift.bands import variances

_RIDGE = 1e-4  # of each variance, so that channels which sum to zero stay finite
_STIFFNESS = 0.5  # of the prior against turning one component into another


def sizes(covariances: np.ndarray) -> np.ndarray:
    """Each channel's amplitude, with every band counting the same."""
    return np.exp(0.5 * np.log(variances(covariances)).mean(axis=-2))


def standardised(covariances: np.ndarray) -> np.ndarray:
    own = sizes(covariances)
    return covariances / own / own[:, None]


def through(matrix: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    return matrix @ covariances @ matrix.mT


def power(matrices: np.ndarray, exponent: float) -> np.ndarray:
    return _of_eigenvalues(lambda values: values**exponent, matrices)


def with_ridge(covariances: np.ndarray) -> np.ndarray:
    return covariances + _RIDGE * variances(covariances)[..., None] * np.eye(covariances.shape[-1])


def misfit(usual: np.ndarray, new: np.ndarray) -> float:
    """The squared Riemannian distance, as a mean over the bands. The level of a band plays no part."""
    own = sizes(usual)
    white = np.linalg.inv(np.linalg.cholesky(with_ridge(usual / own / own[:, None]))) / own
    logs = np.log(_positive(np.linalg.eigvalsh(through(white, with_ridge(new)))))
    return float(logs.var(axis=-1).mean() * logs.shape[-1])


def unmixing(usual: np.ndarray, new: np.ndarray, turns: bool = True) -> np.ndarray:
    """The matrix that gives `new` the covariances `usual`.

    Their means over the bands fix it but for a rotation. The least one is taken, and with `turns` it is corrected by
    how the bands differ from their mean.
    """
    goal, given = with_ridge(standardised(usual)), with_ridge(standardised(new))
    centre = _mean(goal)
    root = power(centre, 0.5)
    matrix = through(root, power(through(root, _mean(given)), -0.5))
    if turns and len(goal) > 1:
        strengths, axes = np.linalg.eigh(centre)
        white, ratios = (axes / np.sqrt(strengths)).T, strengths / strengths[:, None]
        shapes = _logarithm(through(white, goal)), _logarithm(through(white @ matrix, given))
        # To turn a strong component into a weak one, an electrode would have to change beyond all reason.
        matrix = np.linalg.solve(white, _rotation(*shapes, _STIFFNESS * (ratios + ratios.T) / 2) @ white @ matrix)
    levels = np.linalg.slogdet(through(matrix, given))[1] - np.linalg.slogdet(goal)[1]
    return np.exp(-0.5 * np.median(levels) / len(matrix)) * sizes(usual)[:, None] * matrix / sizes(new)


def _rotation(goal: np.ndarray, given: np.ndarray, stiffness: np.ndarray) -> np.ndarray:
    """Three steps of Gauss and Newton."""
    angles = np.zeros_like(stiffness)
    for _ in range(3):
        angles += _step(goal, through(scipy.linalg.expm(angles), given), stiffness, angles)
    return scipy.linalg.expm(angles)


def _step(goal: np.ndarray, given: np.ndarray, stiffness: np.ndarray, angles: np.ndarray) -> np.ndarray:
    def change(matrices: np.ndarray) -> np.ndarray:
        return matrices @ given - given @ matrices

    def curvature(flat: np.ndarray) -> np.ndarray:
        turn = flat.reshape(stiffness.shape)
        return (change(change(turn)).sum(axis=0) + stiffness * turn).ravel()

    diagonals, shape = variances(given), (stiffness.size,) * 2
    rough = (stiffness + np.square(diagonals[:, None] - diagonals[:, :, None]).sum(axis=0)).ravel()
    slope = (change(goal - given).sum(axis=0) - stiffness * angles).ravel()
    operator, scaling = (
        scipy.sparse.linalg.LinearOperator(shape, each, dtype=float) for each in (curvature, lambda flat: flat / rough)
    )
    return scipy.sparse.linalg.cg(operator, slope, rtol=0.02, maxiter=15, M=scaling)[0].reshape(stiffness.shape)


def _mean(covariances: np.ndarray) -> np.ndarray:
    """The geometric mean, up to its level."""
    mean = (covariances / np.exp(np.log(variances(covariances)).mean(axis=-1))[:, None, None]).mean(axis=0)
    for _ in range(3):
        step = _logarithm(through(power(mean, -0.5), covariances)).mean(axis=0)
        mean = through(power(mean, 0.5), scipy.linalg.expm(step))
    return mean


def _logarithm(matrices: np.ndarray) -> np.ndarray:
    """Without its trace."""
    return _of_eigenvalues(lambda values: np.log(values) - np.log(values).mean(axis=-1, keepdims=True), matrices)


def _of_eigenvalues(function: Callable[[np.ndarray], np.ndarray], matrices: np.ndarray) -> np.ndarray:
    values, axes = np.linalg.eigh(matrices)
    return (axes * function(_positive(values))[..., None, :]) @ axes.mT


def _positive(values: np.ndarray) -> np.ndarray:
    return values.clip(min=1e-14 * np.abs(values[..., -1:]) + 1e-300)
