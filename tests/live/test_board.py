"""BrainFlow's synthetic and playback boards, which open no device and no socket."""

import threading
from contextlib import contextmanager
from unittest.mock import MagicMock

import numpy as np
import pytest

import brainzoo
from brainzoo.data.channels import names
from brainzoo.live.board import BoardSource
from brainzoo.live.record.folder import SittingFolder
from brainzoo.live.record.review import Review
from brainzoo.live.record.sitting import Sitting
from brainzoo.sources.options import ReadOptions
from tests.support import exports
from tests.support.commands import as_json
from tests.support.live import eventually
from tests.support.sittings import QUICK, schedule

pytestmark = pytest.mark.slow


@contextmanager
def running(source, session):
    stop = threading.Event()
    (thread := threading.Thread(target=source.run, args=(session, stop))).start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def playback(path):
    """Four seconds of a Cyton."""
    columns = [np.arange(1000) % 256, *exports.noise(8, 1000), *np.zeros((13, 1000)), exports.stamps(1000, 250)]
    path.write_text(exports.rows([*columns, 0], "\t"))
    return ["--board", "playback_file", "--board-option", f"file={path}", "--board-option", "master_board=cyton"]


def test_playback_gives_the_files_samples_in_volts_and_then_drops(tmp_path, monkeypatch):
    monkeypatch.setattr("brainzoo.live.board._SILENCE_SECONDS", 1)
    playback(tmp_path / "a.csv")
    source, session = (
        BoardSource("PLAYBACK_FILE_BOARD", {"file": tmp_path / "a.csv", "master_board": 0}),
        MagicMock(options=ReadOptions()),
    )
    with running(source, session):
        eventually(lambda: session.disconnect.called)
    signal, stamps = (np.concatenate([call.args[at] for call in session.push.call_args_list], axis=-1) for at in (0, 1))
    np.testing.assert_allclose(signal, 1e-6 * exports.noise(8, 1000), atol=1e-12)
    assert np.ptp(stamps) == pytest.approx(4, abs=1) and abs(stamps[-1] - source.now()) < 10
    assert names(session.connect.call_args.args[0].channels)[:3] == ["Fp1", "Fp2", "C3"] and not source.is_simulated
    assert (
        "dropped" in session.report.call_args.args[1]
        and "If yours lie elsewhere" in session.tell.call_args_list[0].args[0]
    )


def test_the_synthetic_board_records_a_trial_and_is_labelled_as_simulated(tmp_path, monkeypatch):
    monkeypatch.setattr(Review, "catch_up", lambda *_: None)
    source = BoardSource("synthetic")
    sitting = Sitting(SittingFolder(tmp_path, schedule(**QUICK)), source)
    with running(source, sitting):
        assert len(eventually(lambda: sitting.state()["quality"])) == 16
        sitting.start("page")
        number, cue = sitting.next_trial("page")["number"], source.now() + 0.5
        for step, later in zip(("cue", "delay", "task", "end"), (0, 0.3, 0.6, 1.2), strict=True):
            sitting.drawn("page", number, step, cue + later)
        eventually(lambda: sitting.state("page")["n_kept"])
    data = brainzoo.load_dataset(tmp_path)
    assert (data.sfreq, len(data.channels), data.onsets) == (250, 16, pytest.approx([1.1], abs=0.25))
    monkeypatch.setattr("brainzoo.cli.record.wait_at", lambda *_: None)
    assert as_json("record", "--out", tmp_path / "other", "--board", "synthetic", "--port", 0)["simulated"]


def test_a_board_that_does_not_answer_says_so_on_the_page(tmp_path):
    session = MagicMock(options=ReadOptions())
    with running(BoardSource("playback_file", {"file": tmp_path / "none.csv", "master_board": "cyton"}), session):
        eventually(lambda: session.disconnect.called)
    assert "does not answer" in session.report.call_args.args[1]


def test_serve_decodes_a_board_without_cues(tmp_path, monkeypatch):
    import urllib.request

    trials = 1e-6 * exports.noise(80, 125).reshape(40, 2, 125) * np.tile([0.1, 1], 20)[:, None, None]
    decoder = brainzoo.create_model("tangent_space").fit(
        trials, ["quiet", "loud"] * 20, sfreq=250, channels=["C3", "C4"]
    )

    def wait_at(address, _):
        eventually(lambda: b'"turns":[{' in urllib.request.urlopen(f"{address}api/state").read())

    monkeypatch.setattr("brainzoo.cli.serve.wait_at", wait_at)
    options = ["--port", 0, "--step", 0.25, *playback(tmp_path / "a.csv")]
    (turn,) = as_json("serve", decoder.save_pretrained(tmp_path / "a"), *options)["turns"]
    assert (turn["reading"]["label"], turn["source"]) == ("loud", "Cyton")
