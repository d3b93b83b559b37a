"""A card's title, its commands, and what the Hub's own client reads from its top."""

import re
import shlex

import pytest
from huggingface_hub import ModelCard

import brainzoo
from brainzoo.hub.card_config import brief_config
from brainzoo.hub.catalogue import shipped
from brainzoo.hub.folder import read_config
from brainzoo.hub.manifest import Manifest
from brainzoo.training.config import RunConfig
from tests.support.commands import as_json
from tests.support.hub_server import WRITE_TOKEN
from tests.support.planted import planted, planted_arrays


def run_first_commands(card):
    lines = re.search(r"```\n(.*?)\n```", card, re.DOTALL)[1].splitlines()
    return [as_json(*shlex.split(line)[1:]) for line in lines][-1]


@pytest.mark.parametrize("name", shipped())
def test_a_shipped_card_has_its_name_its_licence_and_its_scores(name):
    card, fitted = ModelCard.load(shipped()[name] / "README.md"), brainzoo.load_pretrained(name).fitted
    assert card.text.split("\n\n")[0].strip() == f"# {name}"
    assert (card.data.license == "unknown") == ("pereira" in name)
    assert set(card.data.datasets or ()) == {each.origin.name for each in fitted.history} - {""}
    scores = [
        each.mae if fitted.task == "forecast" else each.accuracy
        for one in fitted.results
        for each in one.scores.values()
    ]
    assert [each.metric_value for each in card.data.eval_results or ()] == pytest.approx(scores, abs=1e-4)
    assert max(map(len, card.text.splitlines())) < 700


@pytest.mark.slow
@pytest.mark.parametrize("name", shipped())
def test_a_shipped_cards_commands_run_as_written(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = run_first_commands((shipped()[name] / "README.md").read_text())
    if "pereira" in name or brainzoo.load_pretrained(name).fitted.knows_any_cap:
        assert outcome["out"] == str(shipped()[name])
    else:
        assert (outcome["n_train"], brainzoo.load_pretrained(outcome["out"]).labels[0]) == (100, "call")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["-mine", "it's <b>$(mine)"])
def test_a_users_card_runs_whatever_its_folder_is_called(name, decoder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    card = (decoder.save_pretrained(tmp_path / name) / "README.md").read_text()
    assert "<b>" not in re.sub(r"```.*?```", "", card, flags=re.DOTALL)
    assert (tmp_path / run_first_commands(card)["out"] / "config.json").exists()


@pytest.mark.parametrize(
    ("terms", "licence"),
    [("CC BY 4.0", "cc-by-4.0"), ("cc-by-nc-4.0.", "cc-by-nc-4.0"), ("MIT, but only in our lab", "other"), ("", None)],
)
def test_a_licence_is_stated_only_where_the_terms_are_one(terms, licence, tmp_path):
    data = brainzoo.load_dataset(planted_arrays() | {"simulated": False}, terms=terms)
    saved = brainzoo.create_model("lda").fit(data).save_pretrained(tmp_path)
    assert ModelCard.load(saved / "README.md").data.license == licence


def test_a_pushed_card_takes_the_name_of_its_repository(hub, tmp_path, monkeypatch):
    monkeypatch.setenv("HF_TOKEN", WRITE_TOKEN)
    as_json("push", brainzoo.create_model("lda").fit(planted()).save_pretrained(tmp_path / "my_*own*"), "lab/model")
    card = hub.repositories["lab/model"].files()["README.md"].decode()
    assert ("\n# lab/model\n" in card, "own*" in card) == (True, False)


@pytest.mark.parametrize("name", shipped())
def test_a_card_names_only_the_settings_that_differ_and_they_mean_the_whole(name):
    manifest = Manifest.parse(read_config(shipped()[name]))
    model, brief = {"name": manifest.architecture, **manifest.arguments}, brief_config(manifest)
    assert RunConfig.resolve(brief) == RunConfig.parse(
        {"model": model, "recipe": manifest.recipe, **manifest.procedure}
    )
    assert "seed" not in brief
