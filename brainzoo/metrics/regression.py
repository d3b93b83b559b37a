"""How well answers follow a target on a scale, beside always answering its mean and beside permuted targets."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import scipy

from brainzoo.common.settings import Settings, added
from brainzoo.data.target_design import Layout
from brainzoo.metrics import statistics

_N_DRAWS = 400
_LEAST_WITHIN_FOLDS = 0.25  # of the variance


class TargetScores(Settings):
    r: float  # Pearson's correlation of the answers with the truth
    interval: tuple[float, float]  # 95%, of r
    permuted: float  # the mean r with permuted targets
    p_value: float
    r2: float  # the share of the truth's variance that the answers explain
    mae: float  # the mean absolute error, in the target's unit
    mean_r2: float  # both, when always answering the mean of the training trials
    mean_mae: float

    def __getitem__(self, key: str) -> Any:
        return getattr(self, key)


class RegressionScores(TargetScores):
    """Where there are several targets, these are the means over them."""

    measure: ClassVar[str] = "r"
    chance: ClassVar[float] = 0.0

    n: int
    targets: dict[str, TargetScores]
    n_seen: int = 0
    flaws: Annotated[tuple[str, ...], added(())] = ()

    def with_flaws(self, flaws: Sequence[str]) -> Self:
        return self.model_copy(update={"flaws": tuple(dict.fromkeys([*self.flaws, *flaws]))})


def score_values(
    truth: np.ndarray,
    answers: np.ndarray,
    means: np.ndarray,
    names: Sequence[str],
    layout: Layout,
    *,
    within_people: bool = False,
    dependence: float = 1,
    n_permutations: int = 999,
) -> RegressionScores:
    """`truth` and `answers` are `(trial, target)`, and `means` is what the training trials had.

    within_people: score each person by themselves, and take the mean. What differs between people then earns nothing.
    dependence: how many times as much the scores vary as those of independent trials would.
    """
    people = layout.person if within_people else np.zeros(len(truth), int)
    parts, means = [people == each for each in np.unique(people)], np.broadcast_to(means, truth.shape)
    folds = _folds_to_centre(truth, means, parts)
    real, given = _centred(truth, folds), _centred(answers, folds)

    def correlations(values: np.ndarray) -> np.ndarray:
        return np.array([correlation(values[rows], given[rows]) for rows in parts])

    each_r, permuted = correlations(real), layout.permutations(truth, n_permutations)
    null = np.array([correlations(_centred(truth[sources], folds)).mean(axis=0) for sources in permuted])
    draws = each_r if len(parts) >= 5 else _drawn(real, given, parts, layout.clusters(truth))
    errors = {
        f"{prefix}{name}": np.mean([measure(truth[rows], each[rows]) for rows in parts], axis=0)
        for prefix, each in {"": answers, "mean_": means}.items()
        for name, measure in {"r2": _explained, "mae": _mean_error}.items()
    }

    def scores_of(columns: slice) -> dict[str, Any]:
        r, drawn = float(each_r[:, columns].mean()), draws[:, columns].mean(axis=1)
        ends = statistics.mean_interval(drawn) if len(parts) >= 5 else _around(r, drawn, layout, truth, dependence)
        return {
            "r": r,
            "interval": np.clip(ends, -1, 1).tolist(),
            **statistics.against_permutations(r, null[:, columns].mean(axis=1), dependence),
            **{name: float(each[columns].mean()) for name, each in errors.items()},
        }

    targets = {name: TargetScores(**scores_of(slice(at, at + 1))) for at, name in enumerate(names)}
    return RegressionScores(n=len(truth), targets=targets, flaws=layout.flaws(truth), **scores_of(slice(None)))


def _folds_to_centre(truth: np.ndarray, means: np.ndarray, parts: list[np.ndarray]) -> np.ndarray:
    """A fold with high values has trained on low ones, which alone makes r negative. So r is taken within folds.

    Where those hardly vary inside, as one person's age does not, they count as one, and r errs on the low side.
    """
    folds = np.zeros(len(truth), int)
    for rows in parts:
        own = np.unique(means[rows], axis=0, return_inverse=True)[1].ravel()
        varies = (_centred(truth[rows], own).var(axis=0) > _LEAST_WITHIN_FOLDS * truth[rows].var(axis=0)).all()
        folds[rows] = folds.max() + 1 + own * varies
    return folds


def _centred(values: np.ndarray, folds: np.ndarray) -> np.ndarray:
    sums = np.column_stack([np.bincount(folds, column) for column in values.T])
    centred = values - (sums / np.bincount(folds).clip(min=1)[:, None])[folds]
    return np.where(np.abs(centred) > 1e-12 * np.abs(values).max(axis=0), centred, 0)


def correlation(truth: np.ndarray, answers: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """For each target. It is 0 where either side is constant."""
    weights = np.ones(len(truth)) if weights is None else weights
    weights = weights / max(weights.sum(), 1e-300)
    first, second = (each - each[0] - weights @ (each - each[0]) for each in (truth, answers))
    spread = np.sqrt((weights @ first**2) * (weights @ second**2))
    return weights @ (first * second) / np.where(spread > 0, spread, np.inf)


def as_table(scores: dict[str, RegressionScores | None]) -> tuple[list[str], list[list[str]]]:
    """A row for each decoder and target, and one for always answering the mean."""
    known = [each for each in scores.values() if each]
    rows = []
    for at, target in enumerate(known[0].targets if known else ()):
        of_target = f"{target}: " * (len(known[0].targets) > 1)
        for name, each in scores.items():
            if each:
                own = list(each.targets.values())[at]
                numbers = [f"{own.permuted:.3f}", f"{own.p_value:.3f}", f"{own.r2:.3f}", f"{own.mae:.4g}"]
                r = f"{own.r:.3f}{'*' * bool(each.flaws)}"
                rows.append([of_target + name, r, "{:.3f} to {:.3f}".format(*own.interval), *numbers])
        first = known[0].targets[target]
        rows.append([f"{of_target}always the mean", "0", "", "", "", f"{first.mean_r2:.3f}", f"{first.mean_mae:.4g}"])
    return ["", "r", "95% interval", "permuted", "p", "R\N{SUPERSCRIPT TWO}", "mean error"], rows


def _explained(truth: np.ndarray, answers: np.ndarray) -> np.ndarray:
    variance = truth.var(axis=0)
    return np.where(variance > 0, 1 - np.square(truth - answers).mean(axis=0) / np.where(variance > 0, variance, 1), 0)


def _mean_error(truth: np.ndarray, answers: np.ndarray) -> np.ndarray:
    return np.abs(truth - answers).mean(axis=0)


def _drawn(truth: np.ndarray, answers: np.ndarray, parts: list[np.ndarray], clusters: np.ndarray) -> np.ndarray:
    """`(draw, target)`: r in a bootstrap of the clusters."""
    count = clusters.max() + 1
    weights = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _N_DRAWS)
    return np.array(
        [
            np.mean([correlation(truth[rows], answers[rows], each[clusters[rows]]) for rows in parts], axis=0)
            for each in weights
        ]
    )


def _around(r: float, drawn: np.ndarray, layout: Layout, truth: np.ndarray, dependence: float) -> np.ndarray:
    """On Fisher's scale, and with Student's t, since the clusters may be few."""
    count = layout.clusters(truth).max() + 1
    if count < 4:
        return np.array([-1.0, 1.0])
    middle, spread = np.arctanh(np.clip(r, -0.9999, 0.9999)), np.arctanh(drawn.clip(-0.9999, 0.9999)).std()
    margin = scipy.stats.t.ppf(0.975, count - 2) * spread * np.sqrt(dependence * count / (count - 1))
    return np.tanh([middle - margin, middle + margin])
