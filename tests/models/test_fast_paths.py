"""What is written by hand for speed, against the library that it stands in for."""

import sys

import numpy as np
import pytest
from pyriemann.estimation import Covariances, ERPCovariances, XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from scipy import stats
from sklearn.manifold import TSNE, trustworthiness

import brainzoo
from brainzoo.experiments.benchmark.tsne import tsne
from brainzoo.models.layers.riemann import Tangent, TemplateCovariances, XdawnTemplates
from brainzoo.preprocess.features import waveform
from brainzoo.preprocess.scaling import RobustScale, ZScore
from brainzoo.sources.opening import files
from tests.support.commands import as_json, run
from tests.support.planted import planted, planted_arrays, save_planted

ARRAYS = planted_arrays(n_trials=45, n_channels=5, spatial=True)
TRIALS, LABELS = 1e5 * ARRAYS["X"], ARRAYS["y"]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (TemplateCovariances(), Covariances("oas")),
        (TemplateCovariances(2), ERPCovariances(estimator="oas", svd=2)),
        (TemplateCovariances(9), ERPCovariances(estimator="oas", svd=9)),
        (XdawnTemplates(2), XdawnCovariances(2, estimator="oas", xdawn_estimator="oas")),
    ],
)
def test_covariances_are_pyriemanns(ours, theirs):
    found, expected = (each.fit(TRIALS[:30], LABELS[:30]).transform(TRIALS[30:]) for each in (ours, theirs))
    np.testing.assert_allclose(np.abs(found), np.abs(expected), atol=1e-9)  # a component's sign is free


@pytest.mark.parametrize("spread", [0, 1, 3])
@pytest.mark.parametrize("mean", ["riemann", "euclid"])
def test_the_tangent_space_is_pyriemanns_however_far_the_trials_lie_apart(mean, spread):
    gains = np.exp(spread * np.random.default_rng(0).standard_normal((45, 5, 1)))
    covariances = Covariances("oas").transform(gains * TRIALS)
    ours, theirs = Tangent(mean == "riemann"), TangentSpace({"mean": mean, "map": "riemann"})
    np.testing.assert_allclose(ours.fit_transform(covariances[:30]), theirs.fit_transform(covariances[:30]), atol=1e-4)
    np.testing.assert_allclose(ours.transform(covariances[30:]), theirs.transform(covariances[30:]), atol=1e-4)


@pytest.mark.parametrize("size", [2, 3, 4, 5, 1000, 1001])
def test_the_scalers_have_numpys_digits(size):
    values = np.random.default_rng(size).standard_normal(size)
    low, centre, high = np.percentile(values, [25, 50, 75])
    assert RobustScale().measure(values.copy()) == (centre, high - low)
    assert ZScore().measure(values.copy()) == (values.mean(), values.std())


@pytest.mark.parametrize("n_times", [1, 2, 63, 64])
def test_modes_and_medians_are_scipys(n_times):
    signal = TRIALS[..., :n_times].copy()
    signal[0] = 1
    table = waveform(signal, 32)
    np.testing.assert_array_equal(table["median"], np.median(signal, axis=-1))
    for places in (1, 2, 3):
        np.testing.assert_array_equal(table[f"mode to {places} decimals"], stats.mode(signal.round(places), -1).mode)


def test_the_map_keeps_neighbours_as_well_as_scikit_learns():
    rng = np.random.default_rng(0)
    features = np.sin(rng.uniform(-2, 2, (150, 2)) @ rng.standard_normal((2, 30))) + 0.2 * rng.standard_normal(
        (150, 30)
    )
    theirs = TSNE(perplexity=30, max_iter=500, random_state=0).fit_transform(features)
    assert trustworthiness(features, tsne(features, 30)) > trustworthiness(features, theirs) - 0.01 > 0.9


def test_the_map_can_be_left_out(tmp_path):
    data = save_planted(tmp_path / "a.npz", n_trials=30)
    as_json("benchmark", "--data", data, "--models", "lda", "--jobs", 1, "--no-tsne", "--out", tmp_path / "out")
    assert 'alt="A t-SNE map' not in (tmp_path / "out" / "report.html").read_text()
    assert len(brainzoo.benchmark(planted(n_trials=30), ["lda"], jobs=1)["datasets"]["data"]["tsne"]["points"]) == 30


@pytest.mark.slow
def test_a_benchmark_of_classic_models_never_imports_torch(tmp_path):
    script = (
        "import sys, brainzoo\n"
        "models = ['lda', 'logistic', 'svm', 'tangent_space', 'xdawn', 'filter_bank_tangent_space', 'csp_svm']\n"
        "rows = brainzoo.benchmark(sys.argv[1], models, jobs=1, folds=2, out=sys.argv[2])['results']\n"
        "print(all(row['accuracy'] > 0.6 for row in rows), 'torch' in sys.modules)"
    )
    data = save_planted(
        tmp_path / "a.npz", {"y": np.where(planted(n_trials=60).labels == "left", 1, 0)}, n_trials=60, spatial=True
    )
    assert run(sys.executable, "-c", script, data, tmp_path / "out").split() == ["True", "False"]


def test_a_benchmark_reads_each_file_once(tmp_path, monkeypatch):
    brainzoo.simulate(tmp_path / "study", modality="eeg", runs=3, trials=8)
    read, original = [], files.read_file
    monkeypatch.setattr(files, "read_file", lambda path, options: read.append(path) or original(path, options))
    (row,) = brainzoo.benchmark(tmp_path / "study", ["lda"], jobs=1, control=True)["results"]
    assert (len(read), len(set(read)), row["control"]["n"]) == (3, 3, 24)
