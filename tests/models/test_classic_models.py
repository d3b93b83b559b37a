"""What is particular to the scikit-learn models, and to the features they take."""

import mne
import numpy as np
import pytest
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import RobustScaler

import brainzoo
from brainzoo import BrainzooError, Notice
from brainzoo.data.folds import sound_folds
from brainzoo.data.timeline import Timeline
from brainzoo.models.embed.ridge_embedding import PENALTIES, EmbeddingRidge, ScaledRidge
from brainzoo.models.layers.sentence_encoders import embed_sentences
from brainzoo.models.layers.spatial import CommonSpatialPatterns
from brainzoo.preprocess.features import statistics, waveform
from tests.preprocess.test_recipes import run_recipe
from tests.support.commands import as_json, refusal
from tests.support.planted import planted, planted_arrays


def test_the_24_features_of_a_known_wave():
    wave = np.array([1.0, 4.0, 1.0, -2.0] * 2)  # 1 + 3 sin at 1 Hz, sampled at 4 Hz
    features = {name: each.item() for name, each in waveform(wave[None, None], 4).items()}
    expected = [3, -1, 2, 4, 4, 0.25, 1 / 16, 4, 1 / 16, 6, -0.5, -12, 3, 1.5, 4.5**0.5, 4.5, 1, 1, 1, 1, 1, 1, 1, 1]
    assert list(features.values()) == pytest.approx(expected)
    assert np.isfinite(list(waveform(np.zeros((1, 1, 8)), 4).values())).all()


def test_fnirs_gets_mean_sd_slope_and_intercept_in_micromolar():
    signal = np.random.default_rng(0).standard_normal((1, 1, 50)).cumsum(axis=-1)
    data = brainzoo.load_dataset(1e-6 * signal, sfreq=5, channels=["S1_D1 hbo"], unit="M")
    expected = [signal.mean(), signal.std(), *np.polyfit(np.arange(50) / 5, signal.ravel(), 1)]
    np.testing.assert_allclose(run_recipe(["features"], data).ravel(), expected, rtol=1e-5)
    assert list(statistics(signal, 5)) == ["mean", "SD", "slope", "intercept"]


def test_eeg_features_show_both_timing_and_power():
    rng, labels = np.random.default_rng(0), np.arange(200) % 2
    rhythm = np.sin(2 * np.pi * (10 * np.arange(128) / 128 + rng.random((200, 1, 1))))
    for signal in (rhythm, np.hanning(128) * 0.7):
        data = brainzoo.load_dataset(
            labels[:, None, None] * signal + rng.standard_normal((200, 2, 128)), labels, sfreq=128
        )
        assert brainzoo.create_model("random_forest").fit(data[:100]).evaluate(data[100:]).accuracy > 0.9


def test_csp_agrees_with_mne():
    arrays = planted_arrays(n_channels=6, spatial=True)
    X, y = 1e5 * arrays["X"], (arrays["y"] == "left").astype(int)
    with mne.use_log_level("error"):
        expected = mne.decoding.CSP(4, cov_est="concat", component_order="alternate", log=True).fit_transform(X, y)
    features = CommonSpatialPatterns(4).fit(X, y).transform(X)
    assert np.abs(np.corrcoef(features.T, expected.T)[:4, 4:]).max(axis=1).min() > 0.999


def test_knn_searches_the_papers_grid_in_folds_of_its_training_trials():
    data = planted(effect=0.4, n_trials=60)
    decoder = brainzoo.create_model("knn").fit(data)
    search, folds = decoder.fitted.history[0].search, sound_folds(Timeline.of(data), 3, seed=0).of_row
    best = min(search, key=lambda point: point.validation_loss)
    assert len(search) == 15 * 2 * 2
    assert {f"model.{key}": decoder.config.model[key] for key in ("k", "weights", "p")} == best.values

    fixed = brainzoo.create_model(decoder.config.model)
    assert fixed.config.search == {}  # what is stated is not searched
    correct = [
        fixed.fit(data[folds != each]).predict(data[folds == each]) == data[folds == each].labels for each in range(3)
    ]
    assert best.validation_loss == pytest.approx(1 - np.concatenate(correct).mean())


@pytest.mark.parametrize("n_features", [5, 39, 200])
@pytest.mark.parametrize("noise", [0.1, 10])
def test_scaled_ridge_is_robust_scaler_and_ridge_cv(n_features, noise):
    rng = np.random.default_rng(0)
    X = 7 + rng.standard_normal((50, n_features)) * rng.uniform(0.1, 10, n_features)
    X[:, 0] = 3
    targets = X[:40, 1:5] @ rng.standard_normal((4, 12)) + noise * rng.standard_normal((40, 12))
    oracle, ours = (
        make_pipeline(RobustScaler(), RidgeCV(PENALTIES)).fit(X[:40], targets),
        ScaledRidge().fit(X[:40], targets),
    )
    assert ours.penalty_ == oracle[-1].alpha_
    np.testing.assert_allclose(ours.predict(X[40:]), oracle.predict(X[40:]), atol=1e-6)


def test_permutations_from_one_factorisation_are_those_of_new_fits():
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((60, 80)), np.arange(40) % 3
    label_sets = rng.permuted(np.tile(y, (4, 1)), axis=1)
    expected = [EmbeddingRidge().fit(X[:40], labels).predict_proba(X[40:]).argmax(axis=1) for labels in label_sets]
    np.testing.assert_array_equal(EmbeddingRidge().predict_permuted(X[:40], y, None, X[40:], label_sets), expected)


def test_sentences_are_regressed_onto_and_the_checkpoint_needs_no_encoder_to_classify(tmp_path, minilm):
    texts = {"left": "Ring my sister.", "rest": "Book a table.", "right": "Why is Venus hot?"}
    decoder = brainzoo.create_model("ridge_embedding", encoder=minilm).fit(
        brainzoo.load_dataset(planted(), texts=texts)
    )
    fresh, embeddings = planted(seed=1), embed_sentences(minilm, list(texts.values()))
    assert decoder.encode(fresh).shape == (120, 384)
    assert (np.array(list(texts))[(decoder.encode(fresh) @ embeddings.T).argmax(axis=1)] == fresh.labels).all()

    paraphrases = ["Call my sibling on the phone.", "Reserve a restaurant.", "The planet has a high temperature."]
    loaded = brainzoo.load_pretrained(decoder.save_pretrained(tmp_path))
    assert np.mean(np.array(list(texts))[loaded.rank(fresh, paraphrases).argmax(axis=1)] == fresh.labels) > 0.95
    loaded.model.probe_ = -loaded.model.probe_
    with pytest.raises(BrainzooError, match="is not the sentence encoder"):
        loaded.rank(fresh, paraphrases)


def test_unseen_sentences_are_ranked(tmp_path, minilm):
    animals, deeds = (
        ["cat", "dog", "horse", "whale", "eagle", "bee", "snake", "frog"],
        ["sleeps", "eats", "swims", "sings", "fights", "hides", "jumps", "waits"],
    )
    rng = np.random.default_rng(0)
    sentences = rng.permutation([f"The {animal} {deed}." for animal in animals for deed in deeds])
    signal = (embed_sentences(minilm, sentences) @ rng.standard_normal((384, 80))).reshape(64, 4, 20)
    signal += 0.3 * rng.standard_normal(signal.shape)
    for name, rows in [("train", slice(48)), ("test", slice(48, None))]:
        np.savez(tmp_path / f"{name}.npz", X=signal[rows], text=sentences[rows], sfreq=10, simulated=True)
    as_json(
        "train",
        "--model",
        "ridge_embedding",
        "--set",
        f"encoder={minilm}",
        "--data",
        tmp_path / "train.npz",
        "--out",
        tmp_path / "out",
    )

    scores = as_json("evaluate", tmp_path / "out", tmp_path / "test.npz")
    assert (scores["accuracy"] > 0.95, scores["chance"], scores["permuted"]) == (True, 0.5, pytest.approx(0.5))
    (tmp_path / "sentences.txt").write_text("\n".join(sorted(sentences[48:])))
    chosen = as_json("predict", tmp_path / "out", tmp_path / "test.npz", "--sentences", tmp_path / "sentences.txt")
    assert np.mean([each["text"] for each in chosen] == sentences[48:]) == scores["top1"] > 0.8


def test_a_missing_encoder_is_explained_and_labels_need_none(hub, saved, tmp_path):
    with pytest.raises(BrainzooError, match=r"Cannot load the sentence encoder 'lab/none'.*model.encoder=FOLDER"):
        brainzoo.create_model("ridge_embedding", encoder="lab/none").fit(planted({"text": planted().labels}))
    with pytest.warns(Notice, match="loads no encoder"):
        brainzoo.create_model("ridge_embedding", encoder="lab/none").fit(planted())
    (tmp_path / "sentences.txt").write_text("Hello.")
    assert "can rank them" in refusal("predict", saved, "thielen2021", "--sentences", tmp_path / "sentences.txt")
