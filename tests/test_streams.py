"""Following a stream gives what the offline recipe gives. All signals are simulated."""

import shutil
import threading
import time
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import brainzoo
from brainzoo.live.follower import Follower, steps_that_look_ahead
from brainzoo.live.replay import Replay
from brainzoo.live.session import Session
from brainzoo.live.watch import Watch
from brainzoo.preprocess.cutting import Timing
from brainzoo.preprocess.presets import resolve_recipe, settle_recipe
from brainzoo.preprocess.recipe import Recipe
from tests.support.live import make_session


@pytest.fixture(scope="module")
def runs(speaker, tmp_path_factory):
    eeg = brainzoo.simulate(tmp_path_factory.mktemp("eeg"), modality="eeg", runs=2, trials=12)
    return {"fnirs": speaker[2:], "eeg": eeg}


@pytest.fixture(scope="module")
def raws(runs):
    return {kind: brainzoo.load_dataset(files[1]) for kind, files in runs.items()}


def replayed(decoder, data):
    session = make_session(decoder)
    Replay(data, speed=2000).run(session, threading.Event())
    return session


@pytest.mark.parametrize("kind", ["fnirs", "eeg"])
@settings(max_examples=6)
@given(st.lists(st.integers(1, 900), min_size=1, max_size=8))
def test_chunk_by_chunk_equals_the_offline_recipe(kind, raws, sizes):
    data = raws[kind][:2]
    notch = [{"name": "notch", "causal": True}, {"name": "reference", "to": ["Cz"]}] * (kind == "eeg")
    recipe, recording = Recipe(settle_recipe(resolve_recipe([*notch, "live"]), data)), data.recordings[0]
    expected, timing = recipe.cut(data)
    follower, found, first = Follower(recording, recipe, timing), [], 0
    for onset in data.onsets:
        follower.mark(onset, "")
    for size in [*sizes, *[333] * 20]:
        stamps = np.arange(first, min(first + size, recording.n_times)) / recording.sfreq
        if len(stamps):
            follower.push(recording.signal[:, first : first + size], stamps)
            found += [cut.trial.signal[0] for cut in follower.cuts()]
        first += size
    np.testing.assert_allclose(found, expected.stack(float), atol=1e-9 * expected.stack(float).std())


def test_no_causal_step_looks_ahead(raws):
    data = raws["fnirs"]
    steps = Recipe(settle_recipe(resolve_recipe(["live"]), data)).recording_steps
    whole, start = data.recordings[0], replace(data.recordings[0], samples=data.recordings[0].signal[:, :500])
    for step in steps:
        whole, start = step.apply(whole, {}), step.apply(start, {})
    np.testing.assert_allclose(start.signal, whole.signal[:, :500], atol=1e-18)
    assert (len(steps), steps_that_look_ahead(Recipe(resolve_recipe(["full"])))[-2:]) == (4, ["tddr", "bandpass"])


@pytest.mark.parametrize("kind", ["fnirs", "eeg"])
def test_a_replay_gives_the_probabilities_of_the_file(kind, runs, raws):
    decoder = brainzoo.create_model("lda", recipe="live").fit(runs[kind][0])
    turns = replayed(decoder, raws[kind]).conversation.turns()
    live = [[turn["reading"]["probabilities"][label] for label in decoder.labels] for turn in turns]
    np.testing.assert_allclose(live, decoder.predict_proba(raws[kind]), atol=1e-4)
    assert [turn["marker"] for turn in turns] == raws[kind].labels.tolist()


def test_a_recipe_that_looks_ahead_gets_a_warning_and_still_decodes(speaker, raws, live_decoder):
    session = replayed(brainzoo.create_model("logistic").fit(speaker[:2]), raws["fnirs"])
    assert "--recipe live" in session.warnings(streams=True)[0]
    assert [warning[:37] for warning in session.warnings(streams=False)] == ["Its probabilities are not calibrated."]
    assert np.mean([turn["reading"]["label"] == turn["marker"] for turn in session.conversation.turns()]) > 0.7
    assert make_session(live_decoder).warnings(streams=True) == []


def test_dropped_frames_do_not_poison_the_filters(live_decoder, raws):
    data = raws["fnirs"]
    signal = data.recordings[0].signal.copy()
    signal[:, [0, 300]], signal[3, 400], signal[5, 410] = 0, np.nan, -1
    faulty = replace(data, recordings=(replace(data.recordings[0], samples=signal),))
    labels = [turn["reading"]["label"] for turn in replayed(live_decoder, faulty).conversation.turns()]
    assert labels == live_decoder.predict(data).tolist()


def test_gaps_late_markers_the_countdown_and_the_size_of_the_buffer(raws):
    like = replace(raws["eeg"].recordings[0], sfreq=10)
    follower = Follower(like, Recipe([]), Timing(sfreq=10, n_times=20, start=-0.5))

    def push(first, last):
        for second in range(first, last):
            stamps = second + np.arange(10) / 10
            follower.push(np.tile(1 + stamps, (len(like.channels), 1)), stamps)
        return [cut.fault or cut.trial.signal[0, 0, [0, -1]].tolist() for cut in follower.cuts()]

    follower.mark(3, "")
    assert (push(0, 4), follower.remaining()) == ([], pytest.approx(0.6))
    assert push(4, 5) == [pytest.approx([3.5, 5.4])]
    follower.mark(5, "")
    assert push(7, 9) == ["The stream had a gap during a trial, which was not decoded."]
    push(9, 3600)
    follower.mark(3580, "")
    follower.mark(100, "")
    late, too_late = push(3600, 3601)
    assert (late, "too late" in too_late, len(follower.chunks) < 40) == (pytest.approx([3580.5, 3582.4]), True, True)


def test_a_stream_that_the_decoder_cannot_take_is_refused_at_once(live_decoder, raws):
    with pytest.raises(brainzoo.BrainzooError, match="lacks channels that the decoder needs"):
        make_session(live_decoder).connect(raws["fnirs"].recordings[0].pick(list(range(2, 24))))


def test_a_watched_file_is_decoded_once_and_only_when_whole(live_decoder, speaker, tmp_path):
    shutil.copy(speaker[0], tmp_path / "old.snirf")
    session, watch, content = make_session(live_decoder), Watch(tmp_path, settle=0.3), speaker[3].read_bytes()

    def look(after):
        watch.poll(session)
        time.sleep(after)
        watch.poll(session)
        return len(session.conversation.turns())

    (tmp_path / "new.snirf").write_bytes(content[: len(content) // 2])
    assert look(0.35) == 0
    assert session.sources["folder"]["status"].startswith("Waiting for new.snirf to be whole")
    (tmp_path / "new.snirf").write_bytes(content)
    assert (look(0), look(0.35), look(0.35), session.sources["folder"]["is_well"]) == (0, 16, 16, True)
    assert [turn["reading"]["label"] for turn in session.conversation.turns()] == live_decoder.predict(
        speaker[3]
    ).tolist()

    (tmp_path / "log.csv").write_text("started,12:00")
    (tmp_path / "new.snirf").write_bytes(speaker[2].read_bytes())
    assert (look(0.35), session.sources["folder"]["is_well"]) == (32, True)
    onsets = brainzoo.load_dataset(speaker[2]).onsets
    (tmp_path / "new_events.tsv").write_text(f"onset\ttrial_type\n{onsets[0]}\tknown\n{onsets[0] + 5}\tlate\n")
    assert (look(0.35), session.conversation.turns()[-1]["marker"]) == (33, "late")


def test_only_a_person_it_was_validated_on_has_calibrated_probabilities():
    from brainzoo.sources.options import ReadOptions
    from tests.support.planted import planted

    decoder = brainzoo.create_model("cnn1d", epochs=1).fit([planted(subject="01"), planted(subject="02", seed=1)])
    sessions = [Session(decoder, None, options=ReadOptions(subject=name)) for name in ("sub-1", "stranger", None)]
    assert [(each.subject, each.is_calibrated, len(each.warnings(False))) for each in sessions] == [
        ("01", True, 0),
        ("", False, 2),
        ("", False, 2),
    ]


def test_a_file_without_events_is_one_trial(live_decoder, speaker, tmp_path):
    import h5py

    with h5py.File(shutil.copy(speaker[3], tmp_path / "trial.snirf"), "r+") as file:
        for name in [name for name in file["nirs"] if name.startswith("stim")]:
            del file["nirs"][name]
    assert make_session(live_decoder).decode_file(tmp_path / "trial.snirf", "trial")[0].endswith(" 0.000")


def test_calibrating_makes_probabilities_honest_and_changes_no_label():
    from tests.support.planted import planted

    weak = {"effect": 0.15}
    sure = brainzoo.create_model("users_estimator", strength=0.01).fit(planted(**weak))
    calibrated, test = (
        sure.with_calibrated_probabilities(planted(seed=1, n_trials=300, **weak)),
        planted(seed=2, n_trials=900, **weak),
    )
    accuracy = sure.evaluate(test).accuracy
    assert sure.predict_proba(test).max(axis=1).mean() > accuracy + 0.15
    assert calibrated.predict_proba(test).max(axis=1).mean() == pytest.approx(accuracy, abs=0.06)
    assert (calibrated.predict(test) == sure.predict(test)).all()
    with pytest.raises(brainzoo.BrainzooError, match="trained on every group"):
        sure.with_calibrated_probabilities(planted(**weak))
