"""The linear model: ridge regression onto the classes, with its penalty chosen in folds of the training people."""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax
from scipy.stats import rankdata

from brainzoo.data.folds import folds_of_people
from brainzoo.metrics.people import cases_of

_PENALTIES = np.logspace(2, -3, 11)  # the strongest first, to win a tie; the trials' weights sum to 1
_USUAL = 4  # among those, for too few people to choose
_INNER_FOLDS = 4


def predict_new_people(
    forms: Sequence[np.ndarray], targets: np.ndarray, people: np.ndarray, train: np.ndarray, test: np.ndarray
) -> np.ndarray:
    """`(test row, class)`, as probabilities that are not calibrated.

    forms: the same trials' features in several forms, of which the training people choose one.
    """
    goals = np.eye(targets.max() + 1)[targets[train]]
    targets, people = targets[train], people[train]
    merits = np.array([_merits(each[train], goals, people) for each in forms])
    form, penalty = divmod(int(merits.argmax()), len(_PENALTIES)) if merits.any() else (0, _USUAL)
    return softmax(_ridge(forms[form][train], goals, people, forms[form][test])[penalty], axis=1)


def _merits(features: np.ndarray, goals: np.ndarray, people: np.ndarray) -> np.ndarray:
    """For each penalty, the AUC on held-out people, which tells more from a few of them than accuracy does."""
    folds = folds_of_people(people, goals.argmax(axis=1), _INNER_FOLDS, 0)
    outputs, is_scored = np.zeros((len(_PENALTIES), *goals.shape)), np.zeros(len(goals), bool)
    for held in (folds == fold for fold in np.unique(folds)):
        if np.count_nonzero(goals[~held].any(axis=0)) > 1:
            outputs[:, held] = _ridge(features[~held], goals[~held], people[~held], features[held])
            is_scored |= held
    outputs, goals = outputs[:, is_scored], goals[is_scored]
    counts = goals.sum(axis=0)
    rank_sums = (rankdata(outputs, axis=1) * goals).sum(axis=1) - counts * (counts + 1) / 2
    return (rank_sums / (counts * (len(goals) - counts)).clip(min=1)).mean(axis=1)


def _ridge(features: np.ndarray, goals: np.ndarray, people: np.ndarray, new: np.ndarray) -> np.ndarray:
    """`(penalty, new row, class)`. Every class counts the same, and within a class every person."""
    firsts, cases = cases_of(people, goals.argmax(axis=1))
    weights = 1 / np.bincount(cases)[cases] / (goals @ goals[firsts].sum(axis=0))
    weights = (weights / weights.sum()).astype(features.dtype)
    centre, spread = weights @ features, features.std(axis=0)
    gains = (spread > 1e-6 * np.abs(centre) + 1e-30) / spread.clip(min=1e-30)
    roots = np.sqrt(weights)[:, None]
    rows, new, goals = (features - centre) * gains * roots, (new - centre) * gains, (goals - weights @ goals) * roots
    if rows.shape[1] > len(rows):
        variances, axes = np.linalg.eigh((rows @ rows.T).astype(float))
        left, right = new @ rows.T @ axes, axes.T @ goals
    else:
        variances, axes = np.linalg.eigh((rows.T @ rows).astype(float))
        left, right = new @ axes, axes.T @ (rows.T @ goals)
    return left @ (right / (variances.clip(min=0) + _PENALTIES[:, None])[:, :, None])
