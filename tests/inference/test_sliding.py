"""Decoding without cues, on files and on a stream. All signals are simulated, but for those of the shared inputs."""

import threading

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import brainzoo
from brainzoo.live.interpreter import Script
from brainzoo.live.replay import Replay
from brainzoo.metrics.detection import Detections, Detector, score_detections
from tests.support.commands import as_json, invoke, refusal
from tests.support.free_runs import write_calibration, write_run
from tests.support.live import make_session

pytestmark = pytest.mark.slow

ACTS = [(6, 4, "left"), (16, 4, "right"), (26, 4, "right"), (36, 4, "left")]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("free")
    calibration = write_calibration(root / "calibration_raw.fif", ["left", "right", "rest"])
    brainzoo.load_pretrained("few_trial.general_eeg_2").finetune(calibration).save_pretrained(root / "mine")
    write_run(root / "acts_raw.fif", ACTS, 48, seed=1)
    for name, marked in (("plain", None), ("stray", [(0.5, 0, "start")])):
        write_run(root / f"{name}_raw.fif", [(0, 10, "left"), (10, 10, "right")], 20, seed=2, marked=marked)
    return root


@pytest.mark.parametrize("option", [("--step", 2), ("--read", "step=2")])
@pytest.mark.parametrize("name", ["plain", "stray"])
def test_the_checkpoints_own_window_slides_whatever_markers_there_are(folder, name, option):
    rows = as_json("predict", folder / "mine", folder / f"{name}_raw.fif", *option)
    assert [(row["onset"], row["label"]) for row in rows] == [(2 * at, ("left", "right")[at > 4]) for at in range(10)]


def test_the_shared_free_runs_are_ten_left_and_then_ten_right(shared):
    inputs = shared.parent / "inputs" / "free_run"
    decoder = brainzoo.choose_decoder(inputs / "calibration_raw.fif").decoder
    for name in ("free_raw.fif", "free_one_marker_raw.fif"):
        with pytest.warns(brainzoo.Notice, match="no class 'rest'"):
            assert decoder.predict(inputs / name, step=2).tolist() == ["left"] * 10 + ["right"] * 10


def test_a_window_that_starts_after_its_cue_is_placed_by_its_own_start(folder):
    trials = brainzoo.load_dataset(folder / "calibration_raw.fif", epoch=(0.5, 1.5))
    decoder = brainzoo.create_model("tangent_space").fit(trials)
    (trace,) = decoder.slide(folder / "calibration_raw.fif", 0.5)
    assert (trace.onsets[0], trace.onsets[-1]) == (0, 146)
    np.testing.assert_allclose(trace.probabilities[5::6][:48], decoder.predict_proba(trials), atol=1e-6)


def test_the_labels_are_written_as_annotations_and_drawn(folder, tmp_path):
    command = ["predict", folder / "mine", folder / "stray_raw.fif", "--step", 2]
    as_json(*command, "--annotations", tmp_path / "found.txt", "--plot", tmp_path / "found.png")
    as_json(*command, "--annotations", tmp_path / "found.tsv")
    expected = [[0, 10, "left"], [10, 10, "right"]]
    found = mne.read_annotations(tmp_path / "found.txt")
    assert [[each["onset"], each["duration"], each["description"]] for each in found] == expected
    assert pd.read_csv(tmp_path / "found.tsv", sep="\t").to_numpy().tolist() == expected
    assert (tmp_path / "found.png").read_bytes().startswith(b"\x89PNG")
    assert "exists" in refusal(*command, "--annotations", tmp_path / "found.tsv")


def test_each_act_is_one_hit_and_rest_is_silent(folder):
    scores = as_json("evaluate", folder / "mine", folder / "acts_raw.fif", "--step", 0.25)
    assert [scores[key] for key in ("n", "hits", "false_alarms_per_minute", "minutes", "flaws")] == [4, 1, 0, 0.8, []]
    assert 1 < scores["delay"] < 3.5
    assert scores["chance"] < 0.4
    assert (
        "trained on trials" in invoke("evaluate", folder / "mine", folder / "calibration_raw.fif", "--step", 2).stdout
    )


def test_hits_delays_and_false_alarms_are_counted_by_hand():
    onsets = np.array([10.0, 30, 50])
    times, answers = np.array([12.0, 13, 20, 31, 54]), np.array(["a", "a", "a", "a", "a"])
    scores = score_detections([Detections(times, answers, onsets, onsets, onsets + 5, np.array(["a", "b", "a"]), 120)])
    assert (scores.hits, scores.delay, scores.false_alarms_per_minute) == (pytest.approx(2 / 3), 3, 1)
    assert scores.chance == pytest.approx(2 / 3 * 21 / 120, abs=0.03)  # the answers leave 21 s in reach of an event


@settings(max_examples=30, derandomize=True)
@given(st.lists(st.floats(0, 1), min_size=1, max_size=60))
def test_the_detector_never_gives_rest_and_gives_a_class_again_only_after_it_has_faded(shares):
    detector, faded = Detector([True, False], seconds=2, step=0.5, threshold=0.7), True
    for share in shares:
        answer = detector.follow(np.array([1 - share, share]))
        assert answer == (1 if faded and detector.smoothed[1] >= 0.7 else None)
        faded = detector.smoothed[1] < 0.8 * 0.7 or (faded and answer is None)


@pytest.mark.parametrize("has_gate", [False, True])
def test_a_stream_gives_the_answers_of_its_file_and_publishes_them(folder, has_gate):
    decoder, published = brainzoo.load_pretrained(folder / "mine"), []
    options = {"step": 0.5, "publish": published.append, "gate": decoder if has_gate else None}
    streamed, uploaded = (make_session(decoder, threshold=0.6, script=Script(), **options) for _ in range(2))
    Replay(brainzoo.load_dataset(folder / "acts_raw.fif"), speed=37).run(streamed, Instant())
    assert published == [label for _, _, label in ACTS]
    uploaded.decode_file(folder / "acts_raw.fif", "upload")
    on_stream, on_file = (
        [turn["reading"]["confidence"] for turn in each.conversation.turns()] for each in (streamed, uploaded)
    )
    np.testing.assert_allclose(on_stream, on_file, atol=1e-4)
    if not has_gate:
        (trace,) = decoder.slide(folder / "acts_raw.fif", 0.5)
        assert trace.answers[trace.answers != ""].tolist() == published[:4]


class Instant(threading.Event):
    def wait(self, timeout=None):
        return False


def test_answers_reach_another_program_through_lsl():
    from mne_lsl import lsl

    from brainzoo.live.outlet import AnswerOutlet

    outlet = AnswerOutlet("answers of this test")
    (found,) = lsl.resolve_streams(timeout=10, name="answers of this test")
    inlet = lsl.StreamInlet(found)
    inlet.open_stream(10)
    outlet("größer")
    assert (found.stype, inlet.pull_sample(timeout=10)[0]) == ("Answers", ["größer"])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--step", 0], "positive number of seconds"),
        (["--step", "nan"], "positive number of seconds"),
        (["--step", 1e-9], "The windows"),
        (["--step", 1, "--threshold", 2], "from 0 to 1"),
        (["--step", 1, "--per", "person"], "do not apply"),
        (["--step", 1, "--annotations", "found.csv"], ".tsv or .txt"),
        (["--plot", "found.png"], "go with --step"),
    ],
)
def test_mistakes_are_refused(folder, options, cause):
    assert cause in refusal("predict", folder / "mine", folder / "plain_raw.fif", *options)


def test_trials_that_are_cut_already_are_refused(folder):
    with pytest.raises(brainzoo.BrainzooError, match="cut into trials already"):
        brainzoo.load_pretrained(folder / "mine").slide({"X": np.ones((2, 4, 200)), "sfreq": 100}, 1)


def test_a_run_without_events_counts_for_false_alarms_and_unknown_events_are_rest(folder, tmp_path):
    write_run(tmp_path / "a_raw.fif", ACTS, 48, seed=1, marked=[(0.5, 0, "start"), *ACTS])
    write_run(tmp_path / "b_raw.fif", ACTS[:2], 72, seed=3, marked=None)
    decoder, data = brainzoo.load_pretrained(folder / "mine"), brainzoo.load_dataset(tmp_path)
    with pytest.warns(brainzoo.Notice, match="counts as rest: start"):
        scores = decoder.evaluate_sliding(data, np.float32(0.5))
    assert (scores.n, scores.hits, scores.minutes, scores.false_alarms_per_minute) == (4, 1, 2, 1)
    assert [each.run for each in decoder.slide(data, 2)] == ["a_raw.fif", "b_raw.fif"]


def test_a_decoder_that_settles_on_the_whole_file_is_marked(folder):
    scores = brainzoo.load_pretrained("rhythms.left_right").evaluate_sliding(folder / "acts_raw.fif", 2)
    assert "depends on later signal" in scores.flaws[0]
