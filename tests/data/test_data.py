import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import brainzoo
from brainzoo import BrainzooError, Notice
from brainzoo.data.splits import validation_rows
from tests.support.planted import planted, planted_arrays

rows = st.lists(st.tuples(st.integers(0, 9), st.integers(0, 3)), min_size=1, max_size=60)


@given(rows, st.floats(0.05, 0.5), st.integers(0, 99))
def test_validation_never_cuts_a_group_or_takes_most_of_a_class(rows, fraction, seed):
    groups, labels = np.array(rows).T
    held = validation_rows(groups, [labels], fraction, seed)
    assert not set(groups[held]) & set(groups[~held])
    assert all(held[labels == label].mean() <= 0.5 for label in labels)


def test_validation_takes_its_share_of_each_class():
    labels = np.repeat([0, 1], [80, 20])
    held = validation_rows(np.arange(100), [labels], 0.2, seed=0)
    assert np.bincount(labels[held]).tolist() == [16, 4]


@given(rows, st.data())
def test_calibration_is_the_first_trials_and_shares_no_group_with_the_rest(rows, draw):
    groups, labels = np.array(rows).T
    count = draw.draw(st.integers(1, len(rows)))
    data = brainzoo.load_dataset(np.arange(len(rows)).reshape(-1, 1, 1), labels, sfreq=1, group=groups)
    calibration, rest = data.calibration_split(count)
    assert calibration.stack().ravel().tolist() == list(range(count))
    expected = [row for row in range(count, len(rows)) if groups[row] not in groups[:count]]
    assert rest.stack().ravel().tolist() == expected


@pytest.mark.slow
def test_overlapping_windows_of_a_block_stay_on_one_side():
    # The label belongs to the block and nothing in the signal tells of it, except that windows overlap.
    blocks = np.random.default_rng(0).standard_normal((100, 8, 80)).cumsum(axis=-1)
    windows = np.lib.stride_tricks.sliding_window_view(blocks, 64, axis=-1)[:, :, ::2].transpose(0, 2, 1, 3)
    block_of_window = np.repeat(np.arange(100), windows.shape[1])
    arrays = {"X": windows.reshape(-1, 8, 64), "y": block_of_window % 2, "sfreq": 32}

    def validation_accuracy(data):
        decoder = brainzoo.create_model("users_module", hidden=64, epochs=60, validation_fraction=0.3).fit(data)
        return decoder.fitted.history[0].validation.accuracy

    order = np.random.default_rng(0).permutation(len(block_of_window))
    shuffled = arrays | {key: arrays[key][order] for key in ("X", "y")}
    assert validation_accuracy(shuffled) > 0.9  # nothing says any more which windows belong together
    assert validation_accuracy(shuffled | {"group": block_of_window[order]}) < 0.7
    assert validation_accuracy(arrays) < 0.7


def test_trials_left_out_of_the_test_are_counted():
    with pytest.warns(Notice, match="10 trials share a group"):
        calibration, rest = planted({"group": np.arange(120) // 20}).calibration_split(50)
    assert (len(calibration), len(rest)) == (50, 60)


@pytest.mark.parametrize(("trials", "message"), [(0, "at least 1"), (121, "has 120 trials, fewer than the 121")])
def test_impossible_calibrations(trials, message):
    with pytest.raises(BrainzooError, match=message):
        planted().calibration_split(trials)


def test_rows_keep_their_order_across_subjects():
    data = brainzoo.load_dataset(np.arange(5).reshape(5, 1, 1), sfreq=1, subject=[10, 2, 10, 2.0, "2"])
    assert data.subjects == ("2", "10")
    assert data.stack().ravel().tolist() == [0, 1, 2, 3, 4]
    assert data.subject(2)[::-1].stack().ravel().tolist() == [4, 3, 1]
    with pytest.raises(BrainzooError, match=r"Unknown subject '7'. Choose from: 2, 10"):
        data.subject(7)


def test_a_number_is_one_label_in_any_spelling():
    data = brainzoo.load_dataset(np.zeros((5, 1, 1)), ["1", "1.0", " 1", "1.5", "10"], sfreq=1)
    assert data.classes == ("1", "1.5", "10")


def test_text_targets_travel_with_their_rows():
    data = planted({"text": [f"sentence {row}" for row in range(120)], "context": "before"})[[7, 3]]
    assert data.table["text"].tolist() == ["sentence 7", "sentence 3"]
    assert data.table["context"].tolist() == ["before", "before"]


def test_joined_datasets_keep_their_subjects_apart():
    joined = brainzoo.load_dataset([brainzoo.load_dataset("thielen2021").subject(1), planted(subject="1")])
    assert joined.subjects == ("1", "thielen2021/1")
    assert joined.origin.simulated
    with pytest.raises(BrainzooError, match="differ in channels"):
        _ = joined.channels


def test_fingerprints_know_a_trial_in_any_channel_order():
    arrays = planted_arrays()
    prints = brainzoo.load_dataset(arrays).fingerprints()
    assert len(set(prints)) == 120
    assert (brainzoo.load_dataset(arrays | {"X": arrays["X"][::-1, ::-1]}).fingerprints() == prints[::-1]).all()
