import runpy
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn import metrics
from sklearn.feature_selection import f_classif
from sklearn.metrics import mutual_info_score

import brainzoo
from brainzoo.data.splits import assign_folds
from brainzoo.metrics import statistics
from brainzoo.metrics.classification import bits_for_classes, bits_per_trial, describe_predictions
from tests.support.commands import ROOT

rows = st.lists(st.tuples(st.integers(0, 9), st.integers(0, 2)), min_size=1, max_size=50)


def test_the_papers_known_values():
    assert statistics.fisher_p([0.912, 0.889, 0.817, 0.609, 0.506]) == pytest.approx(0.977, abs=1e-3)
    assert statistics.fisher_p([0.138, 0.969, 0.892, 0.406, 0.078]) == pytest.approx(0.345, abs=1e-3)
    borders = [100 * statistics.significance_border(252, 0.5, p) for p in (0.05, 0.01, 0.001)]
    assert borders == pytest.approx([55.16, 57.14, 59.52], abs=0.005)
    assert statistics.binomial_p(60, 140, 1 / 3) == pytest.approx(stats.binomtest(60, 140, 1 / 3, "greater").pvalue)


def test_holm_and_the_paired_test():
    assert statistics.holm([0.04, 0.01, 0.03, 0.9]) == pytest.approx([0.09, 0.04, 0.09, 0.9])
    better = np.linspace(0.6, 0.9, 6)
    assert statistics.paired_p(better, better * 0.9) == pytest.approx(2 / 2**6)
    assert statistics.paired_p(better, better) == 1


def test_scores_agree_with_scikit_learn():
    rng = np.random.default_rng(0)
    true = rng.choice(3, 200, p=[0.6, 0.3, 0.1])
    probabilities = rng.dirichlet([1, 1, 1], 200).round(1) + 0.3 * np.eye(3)[true]
    predicted = probabilities.argmax(axis=1)
    assert describe_predictions(true, probabilities) == pytest.approx(
        {
            "accuracy": metrics.accuracy_score(true, predicted),
            "chance": np.mean(true == 0),
            "balanced_accuracy": metrics.balanced_accuracy_score(true, predicted),
            "f1": metrics.f1_score(true, predicted, average="macro"),
            "auc": metrics.roc_auc_score(np.eye(3)[true], probabilities),
        }
    )


def test_information_transfer():
    assert [bits_per_trial(1, 4), bits_per_trial(0.9, 2), bits_per_trial(0.1, 2)] == pytest.approx(
        [2, 0.531, 0], abs=1e-3
    )


def test_anova_agrees_with_scikit_learn_and_bears_constants():
    features, labels = np.random.default_rng(0).standard_normal((30, 4)), np.arange(30) % 3
    np.testing.assert_allclose(statistics.anova(features, labels), f_classif(features, labels))
    assert np.ravel(statistics.anova(np.full((30, 1), 0.1), labels)).tolist() == [0, 1]


@given(rows)
def test_permutations_respect_groups(rows):
    groups, labels = np.array(rows).T
    pure = [group for group in set(groups) if len(set(labels[groups == group])) == 1]
    for permuted in statistics.permute_labels(labels, groups, 5, np.random.default_rng(0)):
        assert sorted(permuted[groups == each][0] for each in pure) == sorted(
            labels[groups == each][0] for each in pure
        )
        for group in set(groups):
            own = groups == group
            assert len(set(permuted[own])) == 1 if group in pure else sorted(permuted[own]) == sorted(labels[own])


@given(rows, st.integers(2, 6), st.integers(0, 9))
def test_folds_never_cut_a_group_and_none_is_empty(rows, n_folds, seed):
    groups, labels = np.array(rows).T
    folds = assign_folds(groups, labels, n_folds, seed)
    assert len(set(zip(groups, folds, strict=True))) == len(set(groups))
    assert len(set(folds)) == min(n_folds, len(set(groups)))


def test_folds_are_stratified_and_follow_the_seed():
    labels = np.repeat([0, 1], [40, 10])
    folds = assign_folds(np.arange(50), labels, 5, seed=0)
    assert [np.bincount(labels[folds == fold]).tolist() for fold in range(5)] == [[8, 2]] * 5
    assert (folds != assign_folds(np.arange(50), labels, 5, seed=1)).any()


def test_bits_are_the_mutual_information_of_classes_as_common_as_they_are():
    counts = np.array([50, 10])
    joint = np.array([[0.8, 0.2], [0.2, 0.8]]) * counts[:, None]
    assert bits_for_classes(0.8, counts) == pytest.approx(mutual_info_score(None, None, contingency=joint) / np.log(2))
    assert bits_for_classes(0.9, np.array([7, 7, 7])) == pytest.approx(bits_per_trial(0.9, 3))
    assert bits_for_classes(1, counts) == pytest.approx(0.650, abs=1e-3)


def test_a_constant_answer_on_unequal_classes_transfers_nothing():
    arrays = {"X": np.random.default_rng(0).standard_normal((120, 2, 8)), "y": np.arange(120) % 6 == 0, "sfreq": 8}
    model = {"name": "logistic", "C": 1e-6}
    (row,) = brainzoo.benchmark(arrays, [model], jobs=1, class_weights="none")["results"]
    assert (row["accuracy"], row["bits_per_minute"]) == (pytest.approx(5 / 6), 0)


@pytest.mark.parametrize(("protocol", "people"), [("within_subject", 1), ("cross_session", 3), ("cross_subject", 10)])
def test_the_benchmarks_interval_covers_chance_on_noise(protocol, people):
    measure = runpy.run_path(str(ROOT / "benchmarks/statistics/interval_coverage.py"))
    assert 0.93 < measure["coverage"](partial(measure["leaderboard"], protocol, people, 0), 400) < 0.995
