"""Models that come from the Hub by name, as they do for a user."""

import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest

import brainzoo
from brainzoo.hub.catalogue import shipped
from brainzoo.metrics.text_metrics import BertScore
from tests.support.commands import run
from tests.support.hub_models import DISTILGPT2, MINILM, ROBERTA, from_hub, with_real_hub
from tests.support.language import spoken_arrays

pytestmark = pytest.mark.slow


def command(*arguments):
    return json.loads(run(sys.executable, "-m", "brainzoo", *arguments, "--json", env=with_real_hub()))


def test_a_language_model_and_an_encoder_load_by_name_and_the_card_has_the_revision(minilm, tmp_path):
    revision = Path(from_hub(DISTILGPT2)).name
    np.savez(data := tmp_path / "trials.npz", **spoken_arrays(n_trials=24)[0])
    settings = ["--set", "layers=0", "--set", "samples=2", "--set", "proposals=2", "--set", "holdout.fraction=0.25"]
    out = ["--out", tmp_path / "out", "--bertscore", MINILM]
    command("train", "--model", "brain_search", "--lm", DISTILGPT2, "--data", data, *settings, *out)
    card = (tmp_path / "out" / "README.md").read_text()
    assert re.fullmatch("[0-9a-f]{40}", revision)
    assert (f"revision {revision}" in card, f"BERTScore is by {MINILM}" in card) == (True, True)


def test_bertscore_with_roberta_is_that_of_bert_score_at_its_authors_layer(tmp_path):
    from bert_score import BERTScorer
    from transformers import AutoTokenizer

    (folder := tmp_path / "roberta-base").symlink_to(from_hub(ROBERTA))
    texts, true = ["Bees make honey.", "The train is late."], ["Honey is made by bees.", "A violin has four strings."]
    scorer = BERTScorer(str(folder), num_layers=10)
    # bert-score asks for this space with each call, which transformers 5 ignores.
    scorer._tokenizer = AutoTokenizer.from_pretrained(folder, add_prefix_space=True, model_max_length=512)
    theirs = scorer.score(texts, true)[2]
    ours = BertScore(str(folder)).compute(predictions=texts, references=true)["bertscore"]
    assert ours == pytest.approx(theirs.tolist(), abs=1e-5)
    assert ours[0] > ours[1] > 0.8


@pytest.mark.parametrize("name", [name for name in shipped() if name.endswith("_gpt2")])
def test_a_checkpoint_on_gpt2_writes_what_its_card_shows(name, shared, gpt2):
    decoder = brainzoo.load_pretrained(name, lm=gpt2)
    test, result = decoder.unseen(f"pereira2018:{shared / 'pereira2018'}"), decoder.fitted.results[0]
    assert result.held_out == brainzoo.load_pretrained("brain_llm.pereira2018").fitted.results[0].held_out
    assert decoder.predict(test[0]).tolist() == [result.examples[0]["brain only"]]
    written = "".join((shipped()[name] / file).read_text() for file in ("README.md", "config.json"))
    assert not any(text in written for text in test.table["text"])
    assert re.search("revision [0-9a-f]{40}", written)
