"""What must hold for every split, every registered model and every recipe step. A new one is tested by existing."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import brainzoo
from brainzoo import BrainzooError, Channel, Dataset
from brainzoo.data.recording import Recording
from brainzoo.data.splits import assign_folds
from brainzoo.data.stretches import split_in_time, whole_recordings
from brainzoo.experiments.benchmark import cell as cells
from brainzoo.experiments.benchmark.plan import Plan
from brainzoo.experiments.benchmark.protocols import units_of
from brainzoo.experiments.benchmark.shared_trials import SharedTrials
from brainzoo.models.base.backends import NeuralBackend
from brainzoo.models.base.registry import architectures
from brainzoo.preprocess.recipe import Recipe
from brainzoo.preprocess.step import step_types
from brainzoo.training.job import Job
from tests.support.haemoglobin import FORECASTERS, haemoglobin, noise, small
from tests.support.language import simulated_sentences

seeds = st.integers(0, 2**31)
rows = st.lists(st.tuples(st.integers(0, 2), st.integers(0, 11), st.integers(0, 25)), min_size=8, max_size=60)
few = settings(max_examples=2)

N_TRIALS, N_TIMES, SFREQ = 36, 64, 32
EEG = tuple(Channel(name, "eeg", "V") for name in ("Fp1", "Cz", "Oz", "M1"))
LIGHT = tuple(
    Channel(f"S{at}_D1 {nm}", "fnirs_cw_amplitude", None, (0.02 * at, 0, 0), nm, 0.03 if at else 0.008)
    for at in range(3)
    for nm in (760, 850)
)
# The steps that come before one, and its arguments, where it needs any.
AFTER = {
    "optical_density": [],
    **{name: ["optical_density"] for name in ("short_channel_regression", "tddr", "beer_lambert")},
    "pair_up": ["optical_density", "beer_lambert"],
}
ARGUMENTS = {
    "pad_trials": {"seconds": 2},
    "bandpass": {"low": 1, "high": 8},
    "bipolar": {"channels": ["Fp1-Cz", "Cz-Oz"]},
    "interpolate_channels": {"channels": ["Cz", "O1", "Oz"]},
    "clamp": {"limit": 10, "unit": "uV"},
    "compress": {"knee": 1e-5},
    "notch": {"frequency": 10},
    "pick_channels": {"channels": ["Oz", "Cz"]},
    "reject_trials": {"peak_to_peak": 135},
    "resample": {"sfreq": 16},
}
WITH_TRIALS = [name for name in architectures() if name not in FORECASTERS]


def dataset_of(rows, by_text=False):
    subject, group, text = np.array(rows).T
    answers = {"text": [f"Sentence {each}" for each in text]} if by_text else {"y": text % 2}
    signal = np.arange(len(rows), dtype=float).reshape(-1, 1, 1)
    return brainzoo.load_dataset(signal, sfreq=1, subject=subject, group=100 * subject + group, **answers)


def assert_apart(first, second, *columns):
    for column in columns:
        assert not set(first.table[column]) & set(second.table[column]), column


@given(rows, st.integers(2, 8), st.booleans(), seeds)
def test_folds_keep_each_group_whole_and_none_is_empty(rows, n_folds, stratified, seed):
    _, groups, labels = np.array(rows).T
    folds = assign_folds(groups, labels % 3 if stratified else None, n_folds, seed)
    assert all(len(set(folds[groups == group])) == 1 for group in groups)
    assert len(set(folds)) == min(n_folds, len(set(groups)))


@given(rows, st.booleans(), st.sampled_from([0.1, 0.2, 0.5]), seeds)
def test_what_a_config_holds_out_shares_no_group_or_sentence_with_training(rows, by_text, fraction, seed):
    data = dataset_of(rows, by_text)
    job = Job.resolve({"model": "ridge_embedding", "holdout": {"fraction": fraction}, "seed": seed})
    if len(set(data.grouped_by_text().groups)) == 1:
        with pytest.raises(BrainzooError, match="one group"):
            job.split(data)
        return
    training, test = (data[part.stack().ravel().astype(int)] for part in job.split(data))
    assert 0 < len(test) == len(data) - len(training) < len(data)
    assert_apart(training, test, "group", *["text"] * by_text)


@given(rows, st.sampled_from(["within_subject", "cross_subject", "new_subject"]), seeds)
def test_no_protocol_tests_on_a_sentence_that_it_trained_on(rows, protocol, seed):
    data = dataset_of([(subject, at // 2, text + 26 * (at % 3)) for at, (subject, _, text) in enumerate(rows)], True)
    try:
        units = units_of(data.grouped_by_text(), Plan(models=["lda"], protocol=protocol, trials=[2]), seed, True)
    except BrainzooError:
        return
    for split in (split for unit in units for split in unit):
        learnt = split.train if split.calibration is None else np.concatenate([split.train, split.calibration])
        assert_apart(data[learnt], data[split.test], "group", "text")


@given(
    st.lists(st.tuples(st.integers(0, 90), st.integers(0, 1)), min_size=2, max_size=25), st.integers(1, 9), st.data()
)
def test_trials_of_one_label_that_share_a_sample_are_never_parted(events, length, draw):
    onsets, labels = np.array(sorted(events)).T
    clock = Recording(np.arange(100.0)[None], EEG[:1], 1, onsets=onsets.astype(float))
    data = Dataset.from_recording(clock, label=labels).epoch(0, length)
    first, rest = data.calibration_split(draw.draw(st.integers(1, len(events))))

    def samples(part):
        return {
            (label, onset + at) for label, onset in zip(part.labels, part.onsets, strict=True) for at in range(length)
        }

    assert not samples(first) & samples(rest)


@given(st.lists(st.integers(20, 60), min_size=1, max_size=4), st.floats(0.1, 0.9))
def test_a_split_in_time_shares_no_sample_and_loses_none(lengths, share):
    clocks = np.split(np.arange(sum(lengths), dtype=float), np.cumsum(lengths)[:-1])
    files = [Dataset.from_recording(Recording(each[None], EEG[:1], 1, onsets=np.zeros(0))) for each in clocks]
    first, rest = (
        [sample for each in part.used_recordings for sample in each.signal[0]]
        for part in split_in_time(whole_recordings(Dataset.concatenate(files)), share)
    )
    assert first
    assert rest
    assert first + rest == list(range(sum(lengths)))


def session(seed, channels, name, is_continuous=False, gain=1):
    """Noise with rare spikes at the front, as blinks are."""
    rng = np.random.default_rng(seed)
    signal = gain * rng.standard_normal((N_TRIALS, len(channels), N_TIMES))
    signal[:, 0] += 8 * (rng.random((N_TRIALS, N_TIMES)) < 0.02)
    signal = np.exp(0.01 * signal) if channels is LIGHT else 1e-5 * signal
    columns = {"label": rng.permutation(N_TRIALS) % 2, "session": name, "subject": "a"}
    if not is_continuous:
        return Dataset.from_recording(Recording(signal, channels, SFREQ), **columns)
    recording = Recording(np.hstack(signal), channels, SFREQ, onsets=np.arange(N_TRIALS) * N_TIMES / SFREQ)
    return Dataset.from_recording(recording, **columns).epoch(0, N_TIMES / SFREQ)


def reordered(data, seed):
    def shuffle(recording):
        order = np.random.default_rng(seed).permutation(len(recording.channels)).tolist()
        return recording.pick(order[::-1] if order == sorted(order) else order)

    return replace(data, recordings=tuple(map(shuffle, data.recordings)))


def config_of(name, tiny_lm):
    search = {key: values[:2] for key, values in brainzoo.create_model(name).config.search.items()}
    is_writer = architectures()[name].task == "text"
    own = {"lm": tiny_lm, "warmup": {"epochs": 1}, "batch_size": 32} if is_writer else {}
    return brainzoo.create_model(name, epochs=1, search=dict(list(search.items())[:1]), **own).config


def config_with(step):
    recipe = [*AFTER.get(step, []), {"name": step, **ARGUMENTS.get(step, {})}, "zscore"]
    return brainzoo.create_model("matched_filter", epochs=1, recipe=recipe).config


def spoken_if_needed(data, name, seed):
    if architectures()[name].task != "text":
        return data
    # Each session has sentences of its own, or the split would rightly leave those out of training.
    texts = [f"{text} {data.table['session'][0]}" for text in simulated_sentences(len(data), seed)[1]]
    return data.with_columns(text=texts)


def state_of(fitted):
    """All that was fitted. An estimator shows its own by what it predicts."""
    state = {"config": fitted.config.plain(), "temperature": fitted.temperature, **fitted.recipe.learnt}
    if isinstance(fitted.backend, NeuralBackend):
        return state | {name: tensor.numpy() for name, tensor in fitted.backend.tensors().items()}
    answer = fitted.backend.outputs if fitted.task == "regress" else fitted.backend.probabilities
    return state | {"predicted": answer(fitted.prepare(session(0, EEG, "probe"))[1])}


def fitted_by_the_benchmark(config, training, test):
    """Both sessions go in together, and are cut together, as a user's would."""
    data, made = Dataset.concatenate([training, test]), []
    steps = [step for step in config.recipe if step["name"] != "auto"]
    cut_at, by_sentence = len(Recipe(steps).recording_steps), bool(data.table["text"][0])
    shared = SharedTrials(data, steps[:cut_at], Plan(models=["lda"], protocol="cross_session"), by_sentence)
    ((_, _, make),) = shared.cells(config.with_changes({"recipe": steps[cut_at:]}))
    cell = make()
    only = [split for split in cell.unit if set(cell.take(split.test).table["session"]) == {"test"}]
    with mock.patch.object(cells, "_test", lambda _, fitted, *rest: made.append(fitted) or {}):
        assert "error" not in cells.run_cell(replace(cell, unit=only))
    return state_of(*made)


def assert_only_training_counts(state, training, other_training, test, other_test):
    np.testing.assert_equal(state(training, other_test), usual := state(training, test))
    with pytest.raises(AssertionError):  # so the comparison can tell
        np.testing.assert_equal(state(other_training, test), usual)


def sessions(seed, *details):
    names = [("training", 1), ("training", 1), ("test", 1), ("test", 50)]
    return [session([seed, at], details[0], name, *details[1:], gain=gain) for at, (name, gain) in enumerate(names)]


@pytest.mark.parametrize("name", WITH_TRIALS)
@few
@given(seed=seeds)
@pytest.mark.slow
def test_test_trials_never_change_what_a_model_learns(name, seed, tiny_lm):
    config = config_of(name, tiny_lm)
    parts = [spoken_if_needed(each, name, seed + at) for at, each in enumerate(sessions(seed, EEG))]
    assert_only_training_counts(lambda *both: fitted_by_the_benchmark(config, *both), *parts)


@pytest.mark.parametrize("is_continuous", [False, True], ids=["trials", "files"])
@pytest.mark.parametrize("step", step_types())
@few
@given(seed=seeds)
def test_test_trials_never_change_what_a_step_learns(step, is_continuous, seed):
    config, parts = config_with(step), sessions(seed, LIGHT if step in AFTER else EEG, is_continuous)
    assert_only_training_counts(lambda *both: fitted_by_the_benchmark(config, *both), *parts)


@pytest.mark.parametrize("name", FORECASTERS)
@few
@given(seed=seeds)
def test_the_tested_end_of_a_recording_never_changes_what_a_forecaster_learns(name, seed):
    pretrained = small(name, epochs=1, epoch_size=64).fit(haemoglobin(noise(0, 200)))

    def state(*parts):
        data = haemoglobin(np.hstack(parts), "new")
        return state_of(brainzoo.adapt(pretrained, data, 0.5, epochs=1, epoch_size=64).decoder.fitted)

    assert_only_training_counts(state, *(gain * noise([seed, at], 150) for at, gain in enumerate((1, 1, 1, 50))))


@pytest.mark.parametrize("name", WITH_TRIALS)
def test_the_order_of_channels_never_changes_a_models_output(name, tiny_lm):
    decoder = brainzoo.Decoder(config_of(name, tiny_lm)).fit(spoken_if_needed(session(0, EEG, "a"), name, 0))
    assert_order_changes_nothing(decoder, session(1, EEG, "b")[:4])


@pytest.mark.parametrize("name", FORECASTERS)
def test_the_order_of_channels_never_changes_a_forecast(name):
    decoder = small(name, epochs=1, epoch_size=64).fit(haemoglobin(noise(0, 200)))
    assert_order_changes_nothing(decoder, haemoglobin(noise(1, 50)))


@pytest.mark.parametrize("step", step_types())
def test_the_order_of_channels_never_changes_a_steps_output(step):
    training, test = (session(seed, LIGHT if step in AFTER else EEG, "a", True) for seed in (0, 1))
    assert_order_changes_nothing(brainzoo.Decoder(config_with(step)).fit(training), test)


def assert_order_changes_nothing(decoder, data):
    predictions, features = decoder.predict_table(data), decoder.encode(data)
    assert features.std() > 0

    @settings(max_examples=5)
    @given(seeds)
    def check(seed):
        shuffled = reordered(data, seed)
        assert decoder.predict_table(shuffled) == predictions
        np.testing.assert_array_equal(decoder.encode(shuffled), features)

    check()


@pytest.mark.parametrize("step", step_types())
def test_a_step_gives_the_same_on_a_few_trials_at_a_time(step, monkeypatch):
    data = session(0, LIGHT if step in AFTER else EEG, "a")
    decoder = brainzoo.Decoder(config_with(step)).fit(data)
    at_once = decoder.encode(data)
    monkeypatch.setattr("brainzoo.preprocess.step._VALUES_PER_BLOCK", 5 * len(data.channels) * N_TIMES)
    np.testing.assert_array_equal(decoder.encode(data), at_once)
