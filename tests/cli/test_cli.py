import json
import os
import re
import sys

import numpy as np
import pytest
import typer
from matplotlib.image import imread

import brainzoo
from brainzoo.cli.main import app
from brainzoo.training.journal import Journal
from tests.support.commands import ROOT, as_json, invoke, refusal, run
from tests.support.planted import planted, planted_arrays, save_planted


@pytest.fixture
def fresh(tmp_path):
    return save_planted(tmp_path / "fresh.npz", seed=1, subject="new")


def test_list():
    assert {"name": "eegnet", "task": "classify"}.items() <= as_json("list", "eeg*")[0].items()
    assert "ridge_aligner.thielen2021" in [entry["name"] for entry in as_json("list", "--pretrained")]


def test_help_and_the_list_of_checkpoints_import_nothing_heavy():
    program = (
        "import sys\nfrom brainzoo.cli.main import app\n"
        "app(['--help'], standalone_mode=False); app(['list', '--pretrained'], standalone_mode=False)\n"
        "print(sorted({'torch', 'mne', 'numpy'} & set(sys.modules)))"
    )
    assert run(sys.executable, "-c", program).splitlines()[-1] == "[]"


def test_inspect(tmp_path):
    summary = as_json("inspect", "thielen2021", "--subject", 2)
    assert (summary["modality"], summary["sfreq"], summary["n_channels"], summary["warnings"]) == ("eeg", 240, 8, [])
    assert summary["events"] == {str(label): 25 for label in range(20)}

    assert "500 trials of 2.1" in invoke("inspect", "thielen2021", "--subject", 2).stdout

    signal = planted_arrays()["X"]
    signal[:, 0], signal[3, 2, 5] = 0, np.nan
    warnings = as_json("inspect", save_planted(tmp_path / "faulty.npz", {"X": signal}))["warnings"]
    assert warnings == ["faulty.npz has NaN or infinite values in C2.", "faulty.npz has a flat signal in C0."]


def test_train_then_evaluate_and_predict(tmp_path, fresh):
    out, data = tmp_path / "runs" / "first", save_planted(tmp_path / "a.npz")
    assert as_json("train", "--model", "eegnet", "--data", data, "--set", "epochs=20", "--out", out)["out"] == str(out)
    log = [json.loads(line) for line in (out / "metrics.jsonl").read_text().splitlines()]
    assert [record["epoch"] for record in log] == list(range(1, 21))
    assert imread(out / "learning_curve.png").std() > 0
    card = (out / "README.md").read_text()
    assert "brainzoo train --model eegnet --data a.npz --set epochs=20 --out DIR" in card
    assert str(tmp_path) not in card + (out / "config.json").read_text()

    scores, predictions = as_json("evaluate", out, fresh), as_json("predict", out, fresh)
    correct = np.array([each["label"] for each in predictions]) == planted(seed=1).labels
    assert (scores["n"], scores["accuracy"], scores["warnings"]) == (120, correct.mean(), [])
    assert scores["chance"] == pytest.approx(1 / 3)
    assert correct.mean() > 0.9
    assert all(1 / 3 < each["probability"] <= 1 for each in predictions)


def test_predict_keeps_the_order_of_interleaved_subjects(saved, tmp_path):
    data = save_planted(tmp_path / "mixed.npz", {"subject": ["z", "a", "m"] * 40, "y": np.nan}, effect=2, seed=1)
    assert [each["label"] for each in as_json("predict", saved, data)] == planted(seed=1).labels.tolist()


def test_evaluating_on_training_subjects_or_trials_gets_a_notice(saved, tmp_path):
    later = save_planted(tmp_path / "later.npz", seed=1)
    assert as_json("evaluate", saved, later)["warnings"] == []  # it is that person's own decoder
    of_two = brainzoo.create_model("lda").fit(planted({"subject": ["a", "b"] * 60})).save_pretrained(tmp_path / "two")
    assert (
        "trained on these subjects, so this is no score for new people: a" in invoke("evaluate", of_two, later).stderr
    )
    renamed = as_json("evaluate", saved, save_planted(tmp_path / "same.npz", subject="alias"))
    assert renamed["n_seen"] == 120
    assert "trained on 120 of these 120 trials" in renamed["warnings"][0]


def test_finetune_with_no_trials_left_saves_a_decoder_and_no_scores(saved, fresh, tmp_path):
    outcome = as_json("finetune", saved, fresh, "--trials", 120, "--set", "epochs=2", "--out", tmp_path / "mine")
    assert (outcome["n_train"], outcome["n_test"]) == (120, 0)
    assert outcome["accuracy"] == {"zero_shot": None, "finetuned": None, "scratch": None}
    assert brainzoo.load_pretrained(tmp_path / "mine").trained_on == ("a", "new")


def test_a_finished_run_is_replaced_only_on_request(saved, fresh):
    command = ["train", "--model", "matched_filter", "--data", fresh, "--out", saved]
    before = (saved / "model.safetensors").read_bytes()
    assert "--overwrite" in refusal(*command)
    assert "no update" in refusal(*command, "--overwrite", "--set", "epochs=0")
    assert (saved / "model.safetensors").read_bytes() == before
    as_json(*command, "--overwrite")
    assert brainzoo.load_pretrained(saved).trained_on == ("new",)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("train --data FRESH --out OUT", "No model is named"),
        ("train --model cnn1d --out OUT", "No data is named"),
        ("train --model cnn1d --data FRESH --out FRESH", "is a file"),
        ("train --model cnn1d --data FRESH --set epochs=0 --out OUT", "no update"),
        ("train cnn1d.mindgtp --out OUT", "Did you mean 'cnn1d.mindgpt'"),
        ("finetune ridge_aligner.thielen2021 thielen2021 --out OUT", "Choose one with --subject"),
        ("finetune SAVED FRESH --trials 500 --out OUT", "fewer than the 500"),
        ("finetune SAVED FRESH --labels nwe", "Did you mean 'new'"),
        ("evaluate ridge_aligner.thielen2012 FRESH", "Did you mean 'ridge_aligner.thielen2021'"),
        ("evaluate SAVED thielen2021", "labels that the decoder does not know"),
        ("predict SAVED nowhere.npz", "no file or folder nowhere.npz"),
        ("predict SAVED FRESH --epoch 1 0", "must start before it stops"),
        ("predict SAVED FRESH --epoch -0.5 0.5", "needs trials of 2 s"),
    ],
)
def test_a_mistake_exits_2_with_its_cause_and_leaves_nothing(command, message, saved, fresh, tmp_path):
    places = {"SAVED": saved, "FRESH": fresh, "OUT": tmp_path / "out"}
    assert message in refusal(*(places.get(word, word) for word in command.split()))
    assert not places["OUT"].exists()


@pytest.mark.parametrize("command", ["inspect nowhere.npz --debug", "--debug inspect nowhere.npz"])
def test_debug_lets_the_traceback_through(command):
    with pytest.raises(brainzoo.BrainzooError, match="nowhere"):
        invoke(*command.split())


def test_labels_reach_the_terminal_as_text(tmp_path):
    shown = invoke("inspect", save_planted(tmp_path / "a.npz", {"y": ["[/bold]", "\x1b[2J"] * 60})).stdout
    assert "[/bold] (60)" in shown
    assert "\x1b" not in shown


@pytest.mark.slow
def test_evaluate_py_is_the_command_and_does_not_hide_the_package(saved, fresh, tmp_path):
    assert json.loads(run(sys.executable, "evaluate.py", saved, fresh, "--json", cwd=ROOT))["n"] == 120
    package = tmp_path / "site" / "evaluate"
    package.mkdir(parents=True)
    (package / "__init__.py").write_text("from .loading import load")
    (package / "loading.py").write_text("def load(): return 'the package'")
    environment = os.environ | {"PYTHONPATH": str(package.parent)}
    assert (
        run(sys.executable, "-c", "import evaluate; print(evaluate.load())", cwd=ROOT, env=environment)
        == "the package\n"
    )


def test_a_users_own_log_is_not_overwritten(fresh, tmp_path):
    (tmp_path / "metrics.jsonl").write_text("mine")
    assert "holds metrics.jsonl" in refusal("train", "--model", "cnn1d", "--data", fresh, "--out", tmp_path)


def test_a_faulty_held_out_subject_does_not_cost_the_trained_model(tmp_path):
    signal = planted_arrays()["X"]
    signal[-1, 0, 0] = np.nan
    data = save_planted(tmp_path / "a.npz", {"X": signal, "subject": np.repeat(["a", "b"], 60)})
    settings = ["--set", "epochs=1", "--set", "holdout={subject: b, trials: 30}"]
    trained = as_json("train", "--model", "cnn1d", "--data", data, *settings, "--out", tmp_path / "out")
    assert "saved without scores" in trained["warnings"][-1]
    assert brainzoo.load_pretrained(tmp_path / "out").trained_on == ("a",)


def test_an_interrupted_run_resumes_only_for_its_own_subjects_and_also_when_overwriting(saved, tmp_path, monkeypatch):
    data = save_planted(tmp_path / "a.npz", {"subject": np.repeat(["a", "b"], 60)})
    command = ["train", "--model", "cnn1d", "--data", data, "--set", "epochs=5", "--subject"]
    (saved / "metrics.jsonl").write_text("the old log")
    save = Journal.save

    def save_then_fail(*arguments):
        save(*arguments)
        raise OSError("interrupted")

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "save", save_then_fail)
        refusal(*command, "a", "--out", tmp_path / "out")
        refusal(*command, "a", "--out", saved, "--overwrite")
    assert "other settings or data" in refusal(*command, "b", "--out", tmp_path / "out")
    assert (saved / "metrics.jsonl").read_text() == "the old log"
    assert "Resumed 'train' after epoch 1." in as_json(*command, "a", "--out", saved, "--overwrite")["warnings"]


def test_encode_writes_what_python_gives_and_replaces_a_file_only_on_request(saved, decoder, fresh, tmp_path):
    out = tmp_path / "features" / "mine.npz"
    assert as_json("encode", saved, fresh, "--out", out)["shape"] == [64]
    assert "--overwrite" in refusal("encode", saved, save_planted(tmp_path / "b.npz"), "--out", out)
    with np.load(out) as stored:
        np.testing.assert_array_equal(stored["features"], decoder.encode(fresh))
        assert (stored["label"].tolist(), stored["simulated"]) == (planted(seed=1).labels.tolist(), True)
    assert ".npz or .csv" in refusal("encode", saved, fresh, "--out", tmp_path / "a.txt")
    assert "per pair" in refusal("encode", saved, fresh, "--out", out, "--per-pair", "--overwrite")

    as_json("encode", saved, save_planted(tmp_path / "c.npz", {"y": "=1+1"}), "--out", tmp_path / "a.csv")
    header, first, *_ = (tmp_path / "a.csv").read_text().splitlines()
    assert header.startswith("subject,run,group,label,onset,simulated,f0,f1,")
    assert first.startswith("a,c.npz,1,'=1+1,,True,")


def test_no_help_page_shows_a_python_type():
    commands = typer.main.get_command(app).commands
    pages = "".join(invoke(*command, "--help").stdout for command in [(), *((name,) for name in commands)])
    assert pages.count("--help") > len(commands)
    assert not re.search(r"<bool>|<list|BOOL", pages)


@pytest.mark.parametrize(("name", "shown"), [("subject1", "subject1"), ("sub-01", "sub-01"), ("7", "Subject 7")])
def test_a_subject_is_not_called_subject_twice(name, shown, saved, tmp_path):
    data = save_planted(tmp_path / "new.npz", seed=1, subject=name)
    assert invoke("finetune", saved, data, "--trials", 30).stdout.startswith(f"{shown}: calibrated on 30")
