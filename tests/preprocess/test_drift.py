import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import eigvalsh

from brainzoo.common.errors import collect_notices
from brainzoo.preprocess.drift.matching import misfit, through, unmixing
from brainzoo.preprocess.drift.sessions import checked, restored
from brainzoo.preprocess.drift.usual import UsualInput
from tests.support.days import AVERAGE, CAP, MIXING, TO_CZ, day, gain, swap

FIRST = day(0)
USUAL = UsualInput.of(FIRST)


def told_of(trials, usual=USUAL):
    with collect_notices(lambda _: None) as notices:
        signal = checked(trials, usual, FIRST.channels).stack(np.float64)
    return " ".join(notices), signal


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (gain("C3", 2.5), r"the gain has changed in C3 \(2\.[3-7] times\)\. "),
        (gain("Pz", 0.3), r"the gain has changed in Pz \(0\.[23]\d? times\)\. "),
        (5 * np.eye(6), r"the whole signal is [45]\.?\d? times as large\. "),
        (AVERAGE, r"another reference\. "),
        (TO_CZ, r"another reference\. "),
        (np.eye(6) - 0.8 / 6, r"another reference\. "),
        (swap("F3", "Pz"), r"swapped: F3 with Pz\. "),
        (np.eye(6)[::-1], r"swapped: F3 with Pz, C3 with P3, Cz with C4\. "),
        (gain("P3", 0), r"no signal in P3\. "),
        (MIXING, r"mixed in another way"),
    ],
)
def test_each_cause_is_named_and_no_other(change, cause):

    told, _ = told_of(day(1, change=change))
    assert re.search(cause, told), told
    assert ";" not in told


def test_ordinary_sessions_raise_nothing_even_of_one_class():
    sessions = [day(seed, n_trials=size) for seed in range(1, 21) for size in (8, 40)]
    assert [told_of(each)[0] for each in [*sessions, day(30, labels=["left"] * 40)]] == [""] * 41


@pytest.mark.parametrize("factor", [1e-6, 1e-3, 1e3, 1e6])
@pytest.mark.parametrize("n_trials", [1, 20])
def test_another_unit_is_undone_exactly(factor, n_trials):
    told, signal = told_of(day(1, change=factor * np.eye(6))[:n_trials])
    assert "another unit" in told
    np.testing.assert_allclose(signal, day(1)[:n_trials].stack(np.float64), rtol=1e-5, atol=1e-5)


def test_one_channel_in_another_unit_is_named_and_undone():
    told, signal = told_of(day(1, change=gain("Cz", 1000)))
    assert told.endswith("were rescaled: Cz.")
    np.testing.assert_allclose(signal, day(1).stack(np.float64), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("change", [gain("C3", 2.5), MIXING, swap("F3", "Pz") @ gain("Cz", 2)])
def test_restoring_gives_back_the_signal_itself(change):
    with collect_notices(lambda _: None):
        signal = restored(day(1, n_trials=120, change=change), USUAL, FIRST.channels, 1).stack()
    true = day(1, n_trials=120).stack()
    assert (signal - true).std() < 0.15 * true.std()


@settings(max_examples=15)
@given(seed=st.integers(0, 1000))
def test_any_mixing_is_unmixed_where_the_bands_differ(seed):
    mixing = np.eye(len(CAP)) + 0.1 * np.random.default_rng(seed).standard_normal((len(CAP),) * 2)
    usual = USUAL.covariances[0]
    matrix = unmixing(usual, through(mixing, usual))
    assert misfit(usual, through(matrix @ mixing, usual)) < 0.02
    assert np.linalg.norm(matrix @ mixing - np.eye(len(CAP))) < 0.5 * np.linalg.norm(mixing - np.eye(len(CAP)))


def test_the_misfit_is_the_riemannian_distance_without_the_level():
    first, second = USUAL.covariances[0, :1], through(MIXING, USUAL.covariances[0, :1])
    levelled = second * (np.linalg.det(first) / np.linalg.det(second)) ** (1 / len(CAP))
    assert misfit(first, second) == pytest.approx(np.square(np.log(eigvalsh(levelled[0], first[0]))).sum(), rel=0.05)
