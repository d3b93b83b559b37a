"""What a command imports, and what it shows while it works."""

import json
import sys
import time

import numpy as np
import pytest

import brainzoo
from brainzoo.common import progress
from tests.support.commands import as_json, run
from tests.support.paradigms import paradigm_arrays

PROGRAM = """
import sys
from brainzoo.cli.main import app
app([*sys.argv[2:], "--json"], standalone_mode=False)
print(sorted(set(sys.argv[1].split()) & set(sys.modules)))
"""


@pytest.mark.parametrize(
    ("model", "options", "unwanted"),
    [
        ("few_trial", [], "sklearn scipy.stats scipy.signal pandas accelerate matplotlib"),
        ("tangent_space", ["--adapt"], "torch dask matplotlib"),
    ],
)
def test_predict_imports_only_what_its_model_needs(model, options, unwanted, tmp_path):
    np.savez(path := tmp_path / "trials.npz", **paradigm_arrays("flicker", sfreq=160, n_trials=42))
    saved = brainzoo.create_model(model).fit(path).save_pretrained(tmp_path / "saved")
    answers, imported = run(sys.executable, "-c", PROGRAM, unwanted, "predict", saved, path, *options).splitlines()
    assert imported == "[]"
    assert [each["label"] for each in json.loads(answers)] == [
        each["label"] for each in as_json("predict", saved, path, *options)
    ]


@pytest.mark.parametrize(("patience", "is_shown"), [(0.01, True), (60, False)])
def test_work_of_unknown_length_shows_once_it_lasts(patience, is_shown, monkeypatch, capsys):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setattr(progress, "_PATIENCE_SECONDS", patience)
    with progress.showing_work("pondering"):
        time.sleep(0.5)
        with progress.progress_bar("a part", 7):
            pass
    shown = capsys.readouterr()
    assert ("pondering" in shown.err, "0/7" in shown.err, shown.out) == (is_shown, True, "")
