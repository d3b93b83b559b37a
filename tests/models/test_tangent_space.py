"""The quick ways to a tangent space and its classifier, against pyRiemann's and scikit-learn's."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import fft, linalg, signal
from sklearn.linear_model import LogisticRegression

from brainzoo.models.classify.filter_bank import band_pass
from brainzoo.models.layers.riemann import riemannian_mean
from brainzoo.models.layers.wide_logistic import WideLogistic


def logarithm(matrix):
    values, axes = np.linalg.eigh(matrix)
    return axes * np.log(values) @ axes.T


@settings(max_examples=25)
@given(st.integers(1, 12), st.integers(1, 30), st.floats(0, 2), st.integers(0, 1000))
def test_the_logarithms_are_those_at_the_mean_and_cancel_there(size, count, spread, seed):
    rng = np.random.default_rng(seed)
    trials = rng.standard_normal((count, size, 2 * size + 2)) * np.exp(spread * rng.standard_normal((count, size, 1)))
    mean, logs = riemannian_mean(covariances := 1e-10 * trials @ trials.mT)
    whitener = np.linalg.inv(linalg.sqrtm(mean))
    np.testing.assert_allclose(logs, [logarithm(whitener @ each @ whitener) for each in covariances], atol=1e-4)
    np.testing.assert_allclose(logs.mean(axis=0), 0, atol=1e-4)


def test_logistic_regression_in_the_span_of_the_trials_is_the_plain_one():
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((80, 5200)) / 40, np.r_[np.arange(70) % 20, [0] * 10]
    X[1] = X[0]
    wide, plain = (
        kind(tol=1e-9, max_iter=1000, class_weight="balanced").fit(X, y) for kind in (WideLogistic, LogisticRegression)
    )
    np.testing.assert_allclose(wide.coef_, plain.coef_, atol=1e-5)
    np.testing.assert_allclose(wide.predict_proba(X + X[::-1]), plain.predict_proba(X + X[::-1]), atol=1e-5)


@pytest.mark.parametrize(("edges", "kind"), [((8, 12), "bandpass"), (5, "highpass")])
def test_a_bands_gain_is_that_of_scipys_butterworth_filter(edges, kind):
    trial, sections = np.random.default_rng(0).standard_normal(200), signal.butter(4, edges, kind, fs=100, output="sos")
    gains = np.abs(signal.sosfreqz(sections, np.arange(200) / 4, fs=100)[1]) ** 2
    filtered = band_pass(trial, *(edges if kind == "bandpass" else (edges, 100)), 100)
    np.testing.assert_allclose(filtered, fft.idct(fft.dct(trial) * gains), atol=1e-10)
