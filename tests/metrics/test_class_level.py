import numpy as np
import pytest
from scipy.special import softmax

from brainzoo.metrics.class_level import Level, UsualScores


def answers(targets, n_classes, seed, height=2.0, shift=0.0):
    noise = np.random.default_rng(seed).standard_normal((len(targets), n_classes))
    return softmax(height * np.eye(n_classes)[targets] + noise + shift, axis=1)


def usual_for(n_classes, height=2.0):
    targets = np.arange(400) % n_classes
    return UsualScores.of(answers(targets, n_classes, 0, height), targets, True)


@pytest.mark.parametrize("planted", [[0, 0], [1.5, -1.5], [6, -6], [2, -1, 0, -1]])
def test_a_planted_shift_of_the_scores_is_found(planted):
    n_classes = len(planted)
    targets = np.random.default_rng(1).integers(n_classes, size=300)
    found = Level(usual_for(n_classes), drift=0).after(answers(targets, n_classes, 2, shift=np.array(planted)))
    np.testing.assert_allclose(found, planted, atol=0.3)


def test_the_separation_is_measured_in_the_noise_of_a_difference():
    assert usual_for(2).separation == pytest.approx(2 * 2**0.5, rel=0.1)


def test_a_long_run_of_one_class_is_not_taken_for_a_shift():
    level = Level(usual_for(2))
    level.after(answers(np.arange(40) % 2, 2, 1))
    assert not level.is_in_a_run
    assert np.abs(level.after(answers(np.zeros(400, int), 2, 2))).max() < 0.25  # its mean has moved by 1
    assert level.is_in_a_run


def test_votes_of_exactly_zero_stay_finite():
    votes = np.array([[1.0, 0.0], [0.2, 0.8], [0.0, 1.0], [0.6, 0.4]] * 10)
    usual = UsualScores.of(votes, votes.argmax(axis=1), True)
    assert usual.floor == 0.05
    assert np.abs(Level(usual).after(votes)).max() < 0.2
