import json
import pickle

import numpy as np
import pytest
from safetensors.numpy import load_file

import brainzoo
from brainzoo.common.errors import BrainzooError, collect_notices
from brainzoo.live.interpreter import Script
from brainzoo.training.look_back import LookBack
from tests.support.commands import as_json, invoke, refusal
from tests.support.days import AVERAGE, CAP, MIXING, SFREQ, TO_CZ, day, day_arrays, gain, save_day, swap
from tests.support.files import SHARED
from tests.support.free_runs import write_calibration, write_run
from tests.support.live import make_session

INPUTS = SHARED.parent / "inputs"
BANDS = {"bands": [(8, 14), (14, 30)], "recipe": ["robust_scale"]}


@pytest.fixture(scope="module")
def personal():
    return brainzoo.create_model("filter_bank_tangent_space", **BANDS).fit(day(0, n_trials=80))


def accuracy(decoder, data, adapt=False):
    return np.mean(decoder.predict(data, adapt=adapt) == data.labels)


@pytest.mark.slow
@pytest.mark.parametrize("change", [gain("C3", 3), MIXING, swap("C3", "Pz"), AVERAGE, TO_CZ])
def test_adapting_wins_back_what_a_change_cost(personal, change):
    usual, changed = accuracy(personal, day(1)), day(1, change=change)
    assert usual > 0.95
    assert accuracy(personal, changed, True) >= usual - 0.05
    assert np.mean((personal.predict(changed, adapt="past") == changed.labels)[16:]) >= usual - 0.08


def test_the_changes_do_cost_without_adapting(personal):
    assert max(accuracy(personal, day(1, change=change)) for change in (gain("C3", 3), MIXING, swap("C3", "Pz"))) < 0.8


def test_no_label_is_read(personal):
    later = day(1, change=MIXING)
    for adapt in (True, "past"):
        blind = personal.predict_proba(later.with_columns(label=""), adapt=adapt)
        np.testing.assert_array_equal(personal.predict_proba(later, adapt=adapt), blind)


def test_sessions_are_settled_on_apart(personal):
    days = [day(1, change=gain("C3", 3), session="2"), day(2, change=MIXING, session="3")]
    with collect_notices(lambda _: None) as notices:
        together = personal.predict_proba(brainzoo.Dataset.concatenate(days), adapt=True)
    np.testing.assert_allclose(together, np.concatenate([personal.predict_proba(each, adapt=True) for each in days]))
    assert "session 2, differs" in notices[0] and "C3" in notices[0]


def test_looking_back_never_sees_a_later_trial(personal):
    later = day(1, change=MIXING)
    np.testing.assert_array_equal(
        personal.predict_proba(later, adapt="past")[:30], personal.predict_proba(later[:30], adapt="past")
    )


@pytest.mark.slow
@pytest.mark.parametrize("change", [None, gain("C3", 3)])
def test_a_long_run_of_one_class_does_not_turn_it_round(personal, change):
    labels = ["left", "right"] * 15 + ["left"] * 330 + ["right"] * 20
    is_right = personal.predict(day(1, labels=labels, change=change), adapt="past") == labels
    assert is_right[-120:-20].mean() > 0.9 and is_right[-20:].mean() > 0.9
    assert accuracy(personal, day(2, labels=["right"] * 60, change=change), True) > 0.9


def test_what_it_remembers_is_saved_and_holds_no_trial(personal, tmp_path):
    folder, later = personal.save_pretrained(tmp_path), day(1, change=MIXING)
    loaded = brainzoo.load_pretrained(folder)
    np.testing.assert_allclose(loaded.predict_proba(later, adapt=True), personal.predict_proba(later, adapt=True))
    remembered = {name: each for name, each in load_file(folder / "model.safetensors").items() if "usual" in name}
    assert 0 < sum(each.size for each in remembered.values()) < 2 * len(CAP) * SFREQ


def test_encoding_and_the_estimator_say_it_too():
    first, later = day_arrays(0), day_arrays(1, change=gain("C3", 3))
    estimator = brainzoo.Classifier("filter_bank_tangent_space", SFREQ, CAP, **BANDS).fit(first["X"], first["y"])
    for use in (
        estimator.predict,
        estimator.transform,
        lambda _: estimator.decoder_.encode(day(1, change=gain("C3", 3))),
    ):
        with pytest.warns(brainzoo.Notice, match="gain has changed in C3"):
            use(later["X"])
    assert estimator.score(later["X"], later["y"]) < 0.8
    assert estimator.set_params(adapt=True).score(later["X"], later["y"]) > 0.9


def test_a_decoder_of_an_earlier_release_says_what_it_cannot_do():
    old = brainzoo.load_pretrained("tests/fixtures/format_1/estimator")
    noise = np.random.default_rng(0).standard_normal((10, len(old.channels), old.fitted.recipe.timing.n_times))
    with pytest.warns(brainzoo.Notice, match="does not remember its input"):
        old.predict(brainzoo.load_dataset(noise, sfreq=old.sfreq), adapt=True)


def test_what_cannot_adapt_is_refused(personal):
    with pytest.raises(BrainzooError, match="True, False or 'past'"):
        personal.predict(day(1), adapt="yes")
    with pytest.raises(BrainzooError, match="Only a classifier adapts"):
        brainzoo.load_pretrained("tests/fixtures/format_1/forecaster").predict(day(1), adapt=True)


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    """A causal decoder, and a later run in which C3 has three times its gain."""
    import mne

    folder = tmp_path_factory.mktemp("live")
    decoder = brainzoo.create_model("tangent_space", recipe="live").fit(
        write_calibration(folder / "a_raw.fif", ["left", "right"])
    )
    labels = np.random.default_rng(1).permutation(["left", "right"] * 20).tolist()
    path = write_run(folder / "b_raw.fif", [(2 + 3 * at, 2, label) for at, label in enumerate(labels)], 124, seed=1)
    raw = mne.io.read_raw(path, preload=True, verbose="error").apply_function(lambda each: 3 * each, picks="C3")
    raw.save(folder / "c_raw.fif", verbose="error")
    return decoder, brainzoo.load_dataset(folder / "c_raw.fif")


def streamed(decoder, run, **options):
    session, recording = make_session(decoder, script=Script(), **options), run.recordings[0].loaded()
    session.connect(recording)
    for onset in run.onsets:
        session.mark(onset, "", is_trial=True)
    for samples in np.array_split(np.arange(recording.n_times), 170):
        session.push(recording.signal[:, samples], samples / recording.sfreq, "test")
    return session


@pytest.mark.slow
def test_a_stream_gets_what_its_file_gets_and_the_page_names_the_cause(live):
    decoder, run = live
    session, of_file = streamed(decoder, run, adapt=True), decoder.predict_proba(run, adapt="past")
    turns = [turn["reading"] for turn in session.conversation.turns()]
    np.testing.assert_allclose(
        [[turn["probabilities"][each] for each in decoder.labels] for turn in turns], of_file, atol=1e-5
    )
    assert np.mean([turn["label"] for turn in turns][8:] == run.labels[8:]) > 0.9 > accuracy(decoder, run)
    (told,) = [each for each in streamed(decoder, run).state()["notices"] if "differs" in each]
    assert "gain has changed in C3" in told and "--adapt" in told


@pytest.mark.slow
def test_looking_back_does_not_grow_in_memory():
    decoder = brainzoo.create_model("lda", recipe=["features"]).fit(day(0))
    look_back, trials, held = LookBack(decoder.fitted, True), day(1), []
    for count in range(801):
        look_back.probabilities(trials[count % len(trials)])
        held += [len(pickle.dumps(look_back))] if count % 400 == 0 else []
    assert held[0] + 300_000 < held[1] == pytest.approx(held[2], rel=0.01)


@pytest.mark.slow
def test_a_benchmark_scores_later_days_with_and_without_adapting(tmp_path):
    days = [day_arrays(seed, change=change) for seed, change in enumerate([None, gain("C3", 3), gain("C4", 0.2)])]
    joined = {key: np.concatenate([each[key] for each in days]) for key in "Xy"}
    np.savez(tmp_path / "days.npz", **days[0] | joined, session=np.repeat(["9", "10", "11"], 60))
    line = ["benchmark", "--data", tmp_path / "days.npz", "--models", "tangent_space", "--jobs", 1, "--no-tsne"]
    outcome = as_json(*line, "--protocol", "cross_session", "--forwards", "--adapt", "--out", tmp_path / "out")
    plain, adapted = outcome["results"]
    assert (adapted["model"], plain["n"], outcome["cells"]["run"]) == ("tangent_space, adapted", 120, 1)
    assert adapted["accuracy"] > plain["accuracy"] + 0.08
    (cell,) = (json.loads(path.read_text()) for path in (tmp_path / "out" / "cells").iterdir())
    assert [test["rows"][0] for test in sorted(cell["tests"], key=lambda test: test["rows"])] == [60, 120]
    assert "cross_session only" in refusal(*line, "--forwards", "--out", tmp_path / "other")


def test_forwards_trains_on_earlier_sessions_only():
    from brainzoo.experiments.benchmark.plan import make_plan
    from brainzoo.experiments.benchmark.protocols import units_of

    data = day(0, session=np.repeat(["10", "9", "11"], 20))
    (unit,) = units_of(data, make_plan({"models": "lda", "protocol": "cross_session", "forwards": True}, {}), 0)
    sessions = data.table["session"]
    assert {sessions[each.test[0]]: set(sessions[each.train]) for each in unit} == {"10": {"9"}, "11": {"9", "10"}}


@pytest.mark.parametrize("model", ["auto", "tangent_space"])
def test_the_rows_other_unit_and_next_day(shared, tmp_path, model):
    def made_from(path, name):
        line = (
            ["finetune", "auto", path, "--trials", 80]
            if model == "auto"
            else ["train", "--model", model, "--data", path]
        )
        as_json(*line, "--out", tmp_path / name)
        return tmp_path / name

    in_volts = invoke(
        "evaluate", made_from(INPUTS / "other_unit/train_uV.npz", "unit"), INPUTS / "other_unit/test-epo.fif", "--json"
    )
    assert json.loads(in_volts.stdout)["accuracy"] >= (1 if model == "auto" else 0.85)
    assert "volts where it learnt microvolts" in in_volts.stderr

    line = ["evaluate", made_from(INPUTS / "next_day/day1.npz", "day"), INPUTS / "next_day/day2.npz"]
    assert "gain has changed in C3" in invoke(*line).stderr
    assert as_json(*line, "--adapt")["accuracy"] >= (0.98 if model == "auto" else 0.88)


@pytest.mark.slow
def test_the_commands_adapt_as_python_does(personal, tmp_path):
    folder, path = personal.save_pretrained(tmp_path / "decoder"), save_day(tmp_path / "later.npz", 1, change=MIXING)
    for flag, adapt in {"--adapt": True, "--look-back": "past"}.items():
        rows = as_json("predict", folder, path, flag)
        expected = personal.predict_proba(path, adapt=adapt).max(axis=1)
        np.testing.assert_allclose([row["probability"] for row in rows], expected, atol=1e-6)
