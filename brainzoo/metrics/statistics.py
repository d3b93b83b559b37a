"""Tests of significance, the papers' and sounder ones."""

from collections.abc import Sequence

import numpy as np
import scipy


def binomial_p(n_correct: int, n: int, chance: float) -> float:
    """One-sided. It holds for independent trials only."""
    return float(scipy.stats.binom.sf(n_correct - 1, n, chance))


def fisher_p(p_values: Sequence[float]) -> float:
    """Fisher's method. It holds for independent tests only, which seeds on the same trials are not."""
    return float(scipy.stats.combine_pvalues(np.clip(p_values, 1e-300, 1), method="fisher").pvalue)


def significance_border(n: int, chance: float, p: float) -> float:
    """The accuracy that a random classifier exceeds on `n` trials with probability `p` at most."""
    return float(scipy.stats.binom.ppf(1 - p, n, chance) / n)


def significance_borders(n: int, chance: float) -> dict[str, float]:
    """At the three levels that Rybář, Poli and Daly draw."""
    return {str(p): significance_border(n, chance, p) for p in (0.05, 0.01, 0.001)}


def holm(p_values: Sequence[float]) -> list[float]:
    """Corrected for the whole family, whatever the dependence between its tests."""
    order = np.argsort(p_values, kind="stable")
    corrected = np.empty(len(order))
    corrected[order] = np.maximum.accumulate(np.asarray(p_values)[order] * np.arange(len(order), 0, -1)).clip(max=1)
    return corrected.tolist()


def permutation_p(observed: float, null: np.ndarray) -> float:
    return float((1 + np.count_nonzero(null >= observed - 1e-12)) / (1 + len(null)))


def against_permutations(observed: float, null: np.ndarray, dependence: float = 1) -> dict[str, float]:
    """The `p_value`, and the mean score when `permuted`. The scores vary `dependence` times as much as `null` does."""
    spread = null.mean() + np.sqrt(dependence) * (null - null.mean())
    # Near the mean, spreading would part the permutations that tie with the score.
    return {
        "p_value": max(permutation_p(observed, spread), permutation_p(observed, null)),
        "permuted": float(null.mean()),
    }


def standardise_tests(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`(test, 1 + permutation)` on one scale, and the best of all tests under each permutation.

    A p-value against that best allows for having tried every test (Westfall and Young).
    """
    standard = (scores - scores.mean(axis=1, keepdims=True)) / (scores.std(axis=1, keepdims=True) + 1e-12)
    return standard, standard[:, 1:].max(axis=0)


def paired_p(first: np.ndarray, second: np.ndarray) -> float:
    """Wilcoxon's signed-rank test over subjects, two-sided."""
    differences = np.round(first - second, 12)
    return float(scipy.stats.wilcoxon(differences).pvalue) if differences.any() else 1.0


def gain_p(gains: np.ndarray, groups: np.ndarray) -> float | None:
    """A one-sided t-test over groups, since a passage's sentences succeed or fail together. None with one group."""
    totals = np.bincount(np.unique(groups, return_inverse=True)[1], gains)
    if len(totals) < 2:
        return None
    if np.ptp(totals) < 1e-12:  # no variance for a t-test, so a sign test
        return 0.5 ** len(totals) if totals[0] > 1e-12 else 1.0
    return float(scipy.stats.ttest_1samp(totals, 0, alternative="greater").pvalue)


def mean_interval(values: np.ndarray, dependence: float = 1) -> tuple[float, float]:
    """Student's 95% interval for the mean, whose variance is `dependence` times that of independent values."""
    margin = scipy.stats.t.ppf(0.975, len(values) - 1) * scipy.stats.sem(values) * np.sqrt(dependence)
    return float(values.mean() - margin), float(values.mean() + margin)


def anova(features: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's F and p. A constant one has 0 and 1."""
    classes, of_row, counts = np.unique(labels, return_inverse=True, return_counts=True)
    centred = features - features.mean(axis=0)
    means = np.eye(len(classes))[of_row].T @ centred / counts[:, None]
    between, within = counts @ means**2, np.sum((centred - means[of_row]) ** 2, axis=0)
    degrees = max(1, len(classes) - 1), max(1, len(labels) - len(classes))
    varies = np.ptp(features, axis=0) > 0
    f = np.where(varies, between / degrees[0], 0) / np.maximum(within / degrees[1], 1e-12 * between + 1e-300)
    return f, scipy.stats.f.sf(f, *degrees)


def permute_labels(labels: np.ndarray, groups: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """`(count, row)`: one subject's labels as they might have been if the signal had nothing to do with them.

    Groups that hold one label swap labels whole. In a group of several, the labels are shuffled among its rows.
    """
    _, firsts, group_of_row = np.unique(groups, return_index=True, return_inverse=True)
    is_mixed = np.bincount(group_of_row, labels != labels[firsts][group_of_row]) > 0
    of_group = np.tile(labels[firsts], (count, 1))
    of_group[:, ~is_mixed] = rng.permuted(of_group[:, ~is_mixed], axis=1)
    permuted = of_group[:, group_of_row]
    for group in np.flatnonzero(is_mixed):
        rows = group_of_row == group
        permuted[:, rows] = rng.permuted(np.tile(labels[rows], (count, 1)), axis=1)
    return permuted
