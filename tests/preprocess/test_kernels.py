"""The filters that stand in for SciPy's and MNE's are held to those."""

import math
from itertools import pairwise

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, signal

from brainzoo.preprocess.drift.usual import nonnegative_fit
from brainzoo.preprocess.kernels import band_taps, butterworth, change_rate, run_sections


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


@given(st.integers(1, 70), st.integers(1, 300), st.integers(2, 700))
def test_a_change_of_rate_is_scipys(up, down, n_times):
    up, down, given = up // math.gcd(up, down), down // math.gcd(up, down), noise(2, 3, n_times)
    expected = signal.resample_poly(given, up, down, -1, padtype="line")
    np.testing.assert_allclose(change_rate(given, up, down), expected, atol=1e-9)


@pytest.mark.parametrize(("up", "down", "n_times"), [(9999, 10_000, 300), (1024, 1625, 5000), (1, 400, 20)])
def test_odd_ratios_of_rates_too(up, down, n_times):
    given = noise(2, n_times).astype(np.float32)
    changed = change_rate(given, up, down)
    np.testing.assert_allclose(changed, signal.resample_poly(given, up, down, -1, padtype="line"), rtol=1e-4, atol=1e-4)
    assert changed.dtype == np.float32


@pytest.mark.parametrize(
    ("sfreq", "low", "high", "transitions"),
    [
        (128, 1, 40, (None, None)),
        (250, 12, None, (None, None)),
        (100, None, 49, (None, None)),
        (10.17, 0.01, 0.7, (0.005, 0.3)),
        (12.5, 0.01, 0.7, (0.005, 0.3)),  # which asks for 137.5 taps
        (512.5, 8, 9, (1, None)),
    ],
)
def test_the_fir_filter_is_mnes(sfreq, low, high, transitions):
    named = {"l_trans_bandwidth": transitions[0] or "auto", "h_trans_bandwidth": transitions[1] or "auto"}
    expected = mne.filter.create_filter(None, sfreq, low, high, **named, verbose="error")
    taps = band_taps(sfreq, low, high, *transitions)
    np.testing.assert_allclose(np.pad(taps, (len(expected) - len(taps)) // 2), expected, atol=1e-14)


@given(st.integers(1, 5), st.sampled_from([(0.5, None), (0.04, None), (1, 40), (None, 30)]), st.integers(1, 40_000))
def test_a_causal_filter_is_scipys_in_any_pieces(order, band, cut):
    given, kind = 100 + noise(2, 40_002), "bandpass" if all(band) else "highpass" if band[0] else "lowpass"
    sections = signal.butter(order, band if all(band) else max(filter(None, band)), kind, fs=128, output="sos")
    expected = [signal.sosfilt(sections, row, zi=row[0] * signal.sosfilt_zi(sections))[0] for row in given]
    past, own = [], butterworth(order, *band, 128)
    pieces = [run_sections(own, given[:, start:stop], past) for start, stop in pairwise([0, cut, cut + 1, None])]
    np.testing.assert_allclose(np.hstack(pieces), expected, atol=1e-7)


@given(st.integers(1, 8), st.integers(0, 1000))
def test_the_fit_without_negative_weights_is_scipys(n_columns, seed):
    columns, goal = noise(10, n_columns, seed=seed) + 1, noise(10, seed=seed + 1) + 0.3
    np.testing.assert_allclose(nonnegative_fit(columns, goal), optimize.nnls(columns, goal)[0], atol=1e-9)
