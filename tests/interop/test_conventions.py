"""What scikit-learn and MOABB expect of any estimator. Signals are simulated."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone, is_regressor
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

import brainzoo
from brainzoo import BrainzooError, Classifier, Encoder, Regressor
from brainzoo.interop.sample_weights import repeats_for
from tests.support.paradigms import paradigm_arrays
from tests.support.planted import planted_arrays
from tests.support.scales import scaled_arrays

ARRAYS = planted_arrays(n_trials=90)
X, NAMES = ARRAYS["X"], ARRAYS["y"]
SCALED = scaled_arrays(targets=2)


@pytest.mark.parametrize("model", ["lda", "cnn1d"])
def test_moabb_tells_apart_decoders_of_one_architecture_and_knows_one_again(model, tmp_path):
    from moabb.analysis.results import get_digest

    def key(decoder):
        return get_digest(make_pipeline(Classifier(decoder, sfreq=32)))

    settings = {"epochs": 1} if model == "cnn1d" else {}
    one = brainzoo.create_model(model, **settings).fit(ARRAYS)
    other = brainzoo.create_model(model, **settings).fit(ARRAYS | {"y": np.roll(NAMES, 1)})
    unfitted = [brainzoo.create_model(model, seed=seed) for seed in (1, 2)]
    assert len({key(each) for each in (one, other, *unfitted)}) == 4
    folder = one.save_pretrained(tmp_path)
    assert key(brainzoo.load_pretrained(folder)) == key(brainzoo.load_pretrained(folder))


def test_trials_that_weigh_nothing_are_left_out_and_heavy_ones_win():
    misleading = np.concatenate([NAMES, np.where(NAMES == "left", "right", "left")])
    both, halves = np.concatenate([X, X * 1.01]), np.repeat([1, 0], len(X))
    expected = Classifier("lda", sfreq=32).fit(X, NAMES).predict_proba(X)
    np.testing.assert_allclose(
        Classifier("lda", sfreq=32).fit(both, misleading, sample_weight=halves).predict_proba(X), expected
    )
    for weights, labels in ((0.1 + halves, NAMES), (1.1 - halves, misleading[len(X) :])):
        assert Classifier("lda", sfreq=32).fit(both, misleading, sample_weight=weights).score(X, labels) > 0.9


def test_a_class_that_weighs_nothing_keeps_its_column():
    classifier = Classifier("lda", sfreq=32).fit(X, NAMES, sample_weight=NAMES[0] != NAMES)
    assert classifier.predict_proba(X)[:, list(classifier.classes_).index(NAMES[0])].max() < 1e-100


@given(st.lists(st.floats(0.01, 100), min_size=2, max_size=50), st.floats(0.01, 100))
def test_repeats_keep_the_share_of_any_range_of_weights(weights, limit):
    weights = np.array(weights)
    counts = repeats_for(weights, len(weights))
    share = weights[weights < limit].sum() / weights.sum()
    assert counts[weights < limit].sum() == pytest.approx(share * counts.sum(), abs=1)


@pytest.mark.parametrize("weights", [[1, 2], -np.ones(90), np.zeros(90), np.full(90, np.nan), ["a"] * 90])
def test_bad_weights_are_refused(weights):
    with pytest.raises(BrainzooError, match="sample_weight"):
        Classifier("lda", sfreq=32).fit(X, NAMES, sample_weight=weights)


def test_random_state_is_the_seed():
    def fitted(**seed):
        return Classifier("random_forest", sfreq=32, trees=5, **seed).fit(X, NAMES).predict_proba(X[::-1] * 0.3)

    np.testing.assert_array_equal(fitted(random_state=3), fitted(seed=3))
    np.testing.assert_array_equal(*(fitted(random_state=np.random.RandomState(1)) for _ in range(2)))
    assert (fitted(random_state=3) != fitted(random_state=4)).any()


@pytest.mark.parametrize(
    ("kind", "model"),
    [(Classifier, "tangent_space"), (Encoder, "few_trial.general_eeg_2"), (Encoder, "channel_net.base_eeg")],
)
def test_features_come_as_a_table_whose_names_are_known_after_the_fit(kind, model):
    eeg = paradigm_arrays("evoked", n_trials=20)
    estimator = kind(model, eeg["sfreq"], eeg["channels"], unit="uV").fit(eeg["X"], eeg["y"])
    names, plain = estimator.get_feature_names_out(), estimator.transform(eeg["X"])
    table = estimator.set_output(transform="pandas").transform(eeg["X"])
    assert (list(table.columns), estimator.n_features_in_) == (list(names), eeg["X"].shape[1])
    np.testing.assert_array_equal(table.to_numpy(), plain)


def test_routed_groups_reach_both_the_splitter_and_the_fit(monkeypatch):
    runs, given_groups, fit = np.arange(90) // 30, [], brainzoo.Decoder.fit
    monkeypatch.setattr(
        brainzoo.Decoder, "fit", lambda self, data: given_groups.append(set(data.table["group"])) or fit(self, data)
    )
    with sklearn.config_context(enable_metadata_routing=True):
        classifier = Classifier("lda", sfreq=32).set_fit_request(groups=True)
        GridSearchCV(classifier, {"seed": [0]}, cv=brainzoo.SoundFolds(3), error_score="raise").fit(
            X, NAMES, groups=runs
        )
    assert sorted(map(sorted, given_groups)) == [["0", "1"], ["0", "1", "2"], ["0", "2"], ["1", "2"]]


def test_a_classifier_takes_many_uneven_numbers_as_classes_without_a_word(recwarn):
    labels = (np.arange(90) % 30) ** 2
    assert len(Classifier("lda", sfreq=32).fit(X, labels).decoder_.labels) == 30
    assert not [each for each in recwarn if "--task" in str(each.message)]


@pytest.mark.parametrize("model", ["ridge", "few_trial.general_eeg_2"])
def test_a_regressor_explains_a_planted_scale_and_nothing_of_a_shuffled_one(model):
    regressor, values = Regressor(model, SCALED["sfreq"], SCALED["channels"], tmin=0), SCALED["y"][:, 0]
    assert is_regressor(regressor)
    assert cross_val_score(regressor, SCALED["X"], values, cv=2).mean() > 0.6
    assert cross_val_score(regressor, SCALED["X"], np.random.default_rng(0).permutation(values), cv=2).mean() < 0.1


def test_a_regressor_answers_in_the_shape_of_its_targets_and_keeps_their_names():
    regressor, trials, values = Regressor("ridge", SCALED["sfreq"]), SCALED["X"], SCALED["y"]
    for targets in (values, values[:, :1], values[:, 0], values[:, 0].round().astype(int).tolist()):
        assert clone(regressor).fit(trials, targets).predict(trials).shape == np.shape(targets)
    assert regressor.fit(trials, pd.DataFrame(values, columns=["mood", "speed"])).decoder_.labels == ("mood", "speed")


@pytest.mark.parametrize(
    ("targets", "message"), [(NAMES, "needs numbers"), (np.ones(3), "shape"), (np.full(90, np.nan), "missing")]
)
def test_a_regressor_refuses_what_is_no_scale(targets, message):
    with pytest.raises(BrainzooError, match=message):
        Regressor("ridge", 32).fit(X, targets)
