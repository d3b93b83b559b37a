from itertools import permutations

import numpy as np
import pytest

import brainzoo
from brainzoo.metrics.ranking import score_ranking
from tests.support.commands import as_json
from tests.support.language import spoken_arrays
from tests.support.planted import planted


def score(similarities, lengths=0, groups=None, strata=0):
    rows = np.arange(len(similarities))
    lengths, strata = (np.broadcast_to(each, rows.shape) for each in (lengths, strata))
    return score_ranking(np.asarray(similarities), rows, lengths, rows if groups is None else groups, strata)


def test_rank_accuracy():
    scores = score([[3, 2, 1], [3, 2, 1], [1, 2, 3]], lengths=[5, 5, 9])
    assert (scores.accuracy, scores.top1, scores.chance) == pytest.approx((2.5 / 3, 2 / 3, 0.5))
    assert scores.same_length == 0.5  # the first wins, the second loses, and the third has no rival


def test_the_control_is_the_mean_over_every_swap_within_strata():
    similarities, strata = np.random.default_rng(0).standard_normal((5, 5)), np.array([0, 1, 0, 1, 0])
    swaps = [list(order) for order in permutations(range(5)) if (strata[list(order)] == strata).all()]
    expected = np.mean([score(similarities[order]).accuracy for order in swaps])
    assert score(similarities, strata=strata).permuted == pytest.approx(expected)


def test_a_decoder_of_length_alone_fools_the_accuracy_but_neither_control():
    lengths = np.arange(40) % 4
    scores = score(-np.abs(lengths - lengths[:, None]), lengths=lengths, strata=lengths)
    assert scores.accuracy == pytest.approx((30 + 9 / 2) / 39) == scores.permuted
    assert (scores.same_length, scores.p_value) == (0.5, 1)


def test_what_cannot_be_measured_is_none():
    scores = score(np.eye(3), lengths=[1, 2, 3], groups=np.zeros(3))
    assert (scores.accuracy, scores.p_value, scores.same_length) == (1, None, None)


def test_passages_that_share_noise_raise_few_false_alarms():
    rng, passage, position = np.random.default_rng(0), np.arange(96) // 4, np.arange(96) % 4

    def vectors():
        return rng.standard_normal((24, 8))[passage] + 0.5 * rng.standard_normal((96, 8)) + 2 * np.eye(8)[position]

    p_values = [score(vectors() @ vectors().T, groups=passage, strata=position).p_value for _ in range(400)]
    assert 0.02 < np.mean(np.array(p_values) <= 0.05) < 0.08


def test_strata_never_span_subjects():
    data = planted()[:4].with_columns(subject=[1, 1, 1, 2], stratum=["a", "b", "a", "a"])
    assert data.strata.tolist() == [0, 1, 0, 2]


def test_real_sentences_of_unseen_passages_beat_their_controls(shared, tmp_path, minilm):
    data = brainzoo.load_dataset(f"pereira2018:{shared / 'pereira2018'}")
    test = data[data.groups % 5 == 0]
    decoder = brainzoo.create_model("ridge_embedding", encoder=minilm).fit(data[data.groups % 5 > 0])
    columns = {name: test.table[name] for name in ("text", "group", "stratum")}
    np.savez(tmp_path / "test.npz", X=test.stack(), sfreq=1, **columns)
    scores = as_json("evaluate", decoder.save_pretrained(tmp_path / "out"), tmp_path / "test.npz")
    assert min(scores["accuracy"], scores["same_length"]) > 0.72 > 0.65 > scores["permuted"] > 0.52
    assert (scores["p_value"] < 1e-3, scores["n_seen"]) == (True, 0)


@pytest.mark.slow
def test_a_model_of_sentences_audits_by_its_win_rate(minilm):
    arrays = spoken_arrays()[0]
    model = {"name": "ridge_embedding", "encoder": minilm}
    (period,) = brainzoo.audit(arrays, model=model, details=False, permutations=99)["periods"].values()
    assert (period["measure"], period["chance"]) == ("win rate", 0.5)
    assert period["accuracy"] > 0.7
