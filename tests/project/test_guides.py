"""Each guide, block by block, from a wheel that is installed outside the checkout."""

import json
import re
import subprocess
from urllib.request import urlopen

import numpy as np
import pandas as pd
import pytest

import brainzoo
from tests.support.commands import ROOT, run
from tests.support.hub_server import WRITE_TOKEN
from tests.support.installed import install
from tests.support.pages import check_output, follow
from tests.support.sittings import Rig, schedule

pytestmark = pytest.mark.slow

GUIDES = ROOT / "docs" / "guides"


@pytest.fixture(scope="session")
def from_wheel(tmp_path_factory):
    return install(tmp_path_factory.mktemp("wheel"), "wheel")


def test_every_guide_is_followed():
    assert {f"test_{path.stem}" for path in GUIDES.glob("*.md")} <= set(globals())


def test_embed(from_wheel, shared, tmp_path, request):
    (tmp_path / "ssvep_exo").symlink_to(shared / "ssvep_exo")
    printed = follow(GUIDES / "embed.md", tmp_path, from_wheel | {"HF_HUB_OFFLINE": "1"}, width=110)
    check_output(GUIDES / "embed.md", printed, tmp_path, request.config.getoption("--refresh-tutorials"))
    table, data = (
        pd.read_csv(tmp_path / "features.csv"),
        brainzoo.load_dataset(f"ssvep_exo:{shared / 'ssvep_exo'}", subjects=6),
    )
    assert table["label"].tolist() == data.labels.tolist()
    np.testing.assert_allclose(table["onset"], data.onsets)
    expected = brainzoo.load_pretrained("channel_net.base_eeg").encode(data)
    np.testing.assert_allclose(table.filter(regex=r"^f\d"), expected, atol=1e-3)


def test_finetune(from_wheel, hub, tmp_path):
    own = {"HF_TOKEN": WRITE_TOKEN, "HF_HUB_CACHE": str(tmp_path / "hub")}
    *_, shown, accuracy, predicted = follow(GUIDES / "finetune.md", tmp_path, from_wheel | own)
    assert "Chose few_trial.general_eeg" in shown
    assert (tmp_path / "mine" / "finetune_report.html").exists()
    assert "calibrated on 100 trials, tested on 44" in shown
    assert re.search(rf"fine-tuned,? +{float(accuracy):.3f}", shown)
    assert float(accuracy) > 0.5  # of four classes
    repository = hub.repositories["my-lab/sentences"]
    assert repository.private
    assert "Terms: Simulated, so there are none." in repository.files()["README.md"].decode()
    last_run = tmp_path / "my_study" / "sub-01" / "sub-01_run-06_eeg.fif"
    expected = brainzoo.load_pretrained(tmp_path / "mine").predict(last_run).tolist()
    assert re.findall(r"call|restaurant|venus|rest", predicted.partition("probability")[2]) == expected


def test_plugin(from_wheel, tmp_path):
    (printed,) = follow(GUIDES / "plugin.md", tmp_path, from_wheel)
    assert "A spatial filter, then a template per class." in printed
    results = json.loads((tmp_path / "comparison" / "results.json").read_text())["results"]
    assert [(row["model"], row["n"], row["chance"]) for row in results] == [
        ("my_filter", 500, 0.05),
        ("logistic", 500, 0.05),
    ]
    assert all(row["accuracy"] > 0.5 and row["p_value"] == 0.001 for row in results)


def test_another_day(from_wheel, tmp_path):
    *_, noticed, adapted, in_python, added, compared = follow(GUIDES / "another_day.md", tmp_path, from_wheel)
    assert "the gain has changed in C3" in " ".join(noticed.split())
    plain, settled, looking_back = (float(line.split()[1]) for line in in_python.splitlines())
    assert f"{settled:.3f}" in adapted
    assert min(settled, looking_back) > max(0.5, plain - 0.05)  # of four classes
    assert "Added 24 trials to the decoder's 100" in added
    assert "few_trial, adapted" in compared


def test_record(from_wheel, tmp_path):
    """Its first command waits for a person at the page, whom the sitting without a browser stands in for."""
    first, *others = re.findall(r"```sh\n(.*?)```", (GUIDES / "record.md").read_text(), re.DOTALL)
    command = [*first.split(), "--port", "0"]
    with subprocess.Popen(command, cwd=tmp_path, env=from_wheel, stderr=subprocess.PIPE, text=True) as server:
        address = next(found[0] for line in server.stderr if (found := re.search(r"http://\S+", line)))
        assert b"leadRun" in urlopen(f"{address}static/stage.js").read()
        design = json.load(urlopen(f"{address}api/record/state"))["design"]
        server.terminate()
    Rig(tmp_path / "demo", schedule(classes=design["classes"], trials=design["trials"])).finish()
    printed = run("sh", "-ec", "".join(others), cwd=tmp_path, env=from_wheel | {"COLUMNS": "200"})
    assert (
        "The folds hold out whole runs." in printed and len(re.findall(r"run-0\d_eeg.vhdr +\d+\.\d\d ", printed)) >= 40
    )
