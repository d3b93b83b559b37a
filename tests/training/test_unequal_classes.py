"""With one target in six, a decoder does best on accuracy by never naming it."""

import numpy as np
import onnxruntime
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax
from sklearn.metrics import balanced_accuracy_score, roc_auc_score

import brainzoo
from brainzoo import Notice
from brainzoo.data.splits import calibration_folds
from brainzoo.hub.export import export_onnx
from brainzoo.metrics.balance import fit_offsets, shift
from tests.support.commands import as_json, invoke
from tests.support.paradigms import one_in_six


@pytest.mark.parametrize("name", ["svm", "random_forest", "lda", "xdawn", "matched_filter", "few_trial"])
def test_the_rare_class_is_named_about_as_surely_as_the_common_one(name, tmp_path):
    decoder, test = brainzoo.create_model(name).fit(one_in_six(420)), one_in_six(600, seed=1)
    predicted = brainzoo.load_pretrained(decoder.save_pretrained(tmp_path)).predict(test)
    assert min(np.mean(predicted[test.labels == label] == label) for label in "01") > 0.55


def test_without_class_weights_a_notice_names_the_class_that_is_never_predicted():
    decoder = brainzoo.create_model("svm", class_weights="none").fit(one_in_six(300, effect=0.2))
    with pytest.warns(Notice, match="never predicts 1 in these 300 trials"):
        scores = decoder.evaluate(one_in_six(300, seed=1, effect=0.2))
    assert (scores.accuracy, scores.balanced_accuracy) == (pytest.approx(5 / 6), 0.5)


def test_balanced_accuracy_and_auc_are_scikit_learns():
    decoder, test = brainzoo.create_model("logistic").fit(one_in_six(120)), one_in_six(120, seed=1)
    scores = decoder.evaluate(test)
    assert scores.balanced_accuracy == pytest.approx(balanced_accuracy_score(test.labels, decoder.predict(test)))
    assert scores.auc == pytest.approx(roc_auc_score(test.labels, decoder.predict_proba(test)[:, 1]))


@pytest.mark.slow
def test_a_network_keeps_its_offsets_through_finetuning_and_export(tmp_path):
    pretrained = brainzoo.create_model("matched_filter", epochs=3).fit(one_in_six(120))
    tuned, test = pretrained.finetune(one_in_six(120, seed=2), epochs=3), one_in_six(12, seed=1)
    assert np.ptp(tuned.fitted.offsets) > 0.05
    export_onnx(tuned.fitted, tmp_path)
    signal = tuned.fitted.prepare(test)[1].signal.numpy()
    exported = onnxruntime.InferenceSession(tmp_path / "model.onnx").run(None, {"signal": signal})[0]
    np.testing.assert_allclose(exported, tuned.predict_proba(test), atol=1e-4)


def test_offsets_undo_known_class_frequencies():
    rng, shares = np.random.default_rng(0), np.array([0.7, 0.2, 0.1])
    targets = rng.choice(3, 20_000, p=shares)
    evidence = np.eye(3)[targets] + rng.standard_normal((20_000, 3))  # so the log likelihoods are these
    probabilities = softmax(evidence + np.log(shares), axis=1)
    np.testing.assert_allclose(
        shift(probabilities, fit_offsets(probabilities, targets)), softmax(evidence, axis=1), atol=0.02
    )


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 8)), min_size=2, max_size=40), st.integers(2, 5))
def test_calibration_folds_leave_every_class_in_every_training_set(rows, n_folds):
    labels, groups = np.array(rows).T
    folds = calibration_folds(groups, labels, n_folds)
    assert all(set(labels[folds != fold]) == set(labels) for fold in set(folds) - {-1})
    assert all(np.count_nonzero(labels == label) == 1 for label in labels[folds == -1])


def test_calibration_folds_keep_groups_whole_where_they_can():
    groups = np.repeat(np.arange(6), 4)
    folds = calibration_folds(groups, groups % 2, 3)
    assert (len(set(folds)), {len(set(folds[groups == group])) for group in groups}) == (3, {1})


@pytest.mark.parametrize("name", ["cnn1d", "svm", "random_forest"])
def test_the_users_p300_files(shared, name, tmp_path):
    folder = shared.parent / "inputs" / "imbalanced_p300"
    as_json("train", "--model", name, "--data", folder / "train.npz", "--out", tmp_path)
    scores = as_json("evaluate", tmp_path, folder / "test.npz")
    assert scores["balanced_accuracy"] > (0.53 if name == "random_forest" else 0.57)
    assert f"{scores['balanced_accuracy']:.3f} {scores['auc']:.3f}" in " ".join(
        invoke("evaluate", tmp_path, folder / "test.npz").stdout.split()
    )


def test_a_calibration_fold_takes_the_same_stretch_of_every_class():
    assert calibration_folds(np.arange(12), np.arange(12) % 2, 3).tolist() == [0] * 4 + [1] * 4 + [2] * 4


def test_an_estimator_that_cannot_run_on_folds_is_still_fitted():
    decoder = brainzoo.create_model("users_neighbours", k=15).fit(one_in_six(18))
    assert (decoder.fitted.offsets, len(decoder.predict(one_in_six(6)))) == ((), 6)
