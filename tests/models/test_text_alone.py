"""brain_search with no context: whole sentences, a confidence that falls for strange input, and the page."""

import re
from html import escape

import numpy as np
import pytest
import torch
from safetensors.torch import load_file
from sklearn.linear_model import LogisticRegression

import brainzoo
from brainzoo.common.errors import collect_notices
from brainzoo.hub.catalogue import shipped
from brainzoo.models.layers.familiarity import Familiarity
from brainzoo.models.layers.language.drawing import Ending
from brainzoo.models.layers.language.proposals import Proposer
from brainzoo.models.layers.language.reliability import Reliability
from tests.support.commands import as_json, refusal
from tests.support.language import spoken, spoken_arrays


def confidences(decoder, arrays, signal):
    return np.array([row["confidence"] for row in decoder.predict_table(arrays | {"X": signal})])


@pytest.mark.filterwarnings("ignore::brainzoo.Notice")
def test_noise_has_little_confidence(searcher):
    arrays, rng = spoken_arrays(seed=9, n_trials=30)[0], np.random.default_rng(0)
    real = arrays["X"]
    others = {
        "noise": rng.normal(real.mean(axis=0), real.std(axis=0), real.shape),
        "loud noise": 10 * rng.standard_normal(real.shape),
    }
    assert np.median(confidences(searcher, arrays, real)) > 0.5
    for name, signal in others.items():
        assert np.median(confidences(searcher, arrays, signal)) < 0.15, name


def test_familiarity_follows_the_training_trials_directions_and_loudness():
    torch.manual_seed(0)
    mixing, layer = torch.randn(5, 90), Familiarity()
    trials = (torch.randn(400, 5) @ mixing + 0.3 * torch.randn(400, 90))[..., None]
    assert layer(trials).tolist() == [1] * 400
    layer.fit(trials[:200])
    assert layer(trials[200:]).mean() > 0.97
    assert max(layer(each).mean() for each in (trials.std(dim=0) * torch.randn(200, 90, 1), 10 * trials)) < 0.03
    layer.fit(torch.randn(200, 90, 1))  # trials that are noise themselves
    assert layer(torch.randn(200, 90, 1)).min() == 1


@pytest.mark.parametrize("most", [4, 12])
def test_a_text_without_a_context_is_a_whole_sentence(searcher, most):
    rows = searcher.predict_table(spoken({"context": ""}, seed=9, n_trials=6), max_tokens=most, candidates=8)
    assert all(re.fullmatch(r"[A-Z].*[.?!]", each["text"]) for row in rows for each in row["candidates"])


def test_texts_that_are_no_sentences_are_not_written_as_such(tiny_lm):
    texts = [text.lower().rstrip(".?!") for text in spoken_arrays(n_trials=24)[0]["text"]]
    data = spoken({"text": texts, "context": ""}, n_trials=24)
    assert not brainzoo.create_model("brain_search", lm=tiny_lm, layers=0).fit(data).model.is_whole


def test_a_released_checkpoint_goes_on_as_it_did_and_is_saved_whole(tmp_path):
    name = "brain_search.pereira2018"
    decoder = brainzoo.load_pretrained(name)
    assert (bool(decoder.model.is_whole), decoder.model.familiar(torch.ones(2, 1000, 1)).tolist()) == (False, [1, 1])
    before, after = (
        load_file(each / "model.safetensors") for each in (shipped()[name], decoder.save_pretrained(tmp_path / "a"))
    )
    assert all(torch.equal(tensor, after[key]) for key, tensor in before.items())


def test_an_opening_leads_the_language_model_and_is_no_part_of_the_state(searcher):
    prompter = searcher.model.prompter()
    proposer, opening, ending = Proposer(prompter, 0.5, 1), prompter.tokens("We will"), Ending(frozenset(), 3)
    ((led,),), ((continued,),) = (
        proposer.propose([context], 1, ending, 1e-4, openings=openings)
        for context, openings in [((), [opening]), (opening, None)]
    )
    assert led.tokens == continued.tokens
    torch.testing.assert_close(led.state, Proposer(prompter, 0.5, 1).states([led.tokens])[0])
    assert not torch.allclose(led.state, continued.state, atol=1e-3)


def test_the_keywords_of_a_reading_are_those_of_its_sentence(searcher):
    trials, network = spoken(seed=9, n_trials=30), searcher.model
    words = network.evidence.read(network.forward_head(torch.from_numpy(searcher.encode(trials))))[1]
    found, texts = (
        network.evidence.keywords(network.prompter(), words, 3),
        np.char.lower(trials.table["text"].astype(str)),
    )
    own, other = (
        np.mean([any(word in text for word in each) for each, text in zip(found, side, strict=True)])
        for side in (texts, np.roll(texts, 1))
    )
    assert own > 0.7 > 0.4 > other


def test_one_scan_is_not_taken_for_another_unit(tiny_lm):
    arrays = spoken_arrays(n_trials=40)[0]
    arrays["X"] = arrays["X"][..., :1].copy()
    decoder = brainzoo.create_model("brain_search", lm=tiny_lm, layers=0).fit(brainzoo.load_dataset(arrays))
    one = {key: arrays[key] for key in ("sfreq", "channels", "subject")} | {"X": arrays["X"][:1].copy()}
    one["X"][0, 3] = 1e-4
    with collect_notices(lambda _: None) as notices:
        decoder.encode(one)
    assert not any("rescaled" in each for each in notices)


def test_the_page_shows_each_sentence_beside_its_own_text_and_its_rivals(searcher, saved, tmp_path):
    arrays = spoken_arrays(seed=9, n_trials=8)[0]
    arrays["text"] = [*arrays["text"][:-1], arrays["text"][-1] + " <script>x</script>"]
    np.savez(tmp_path / "trials.npz", **arrays)
    command, page = (
        ["evaluate", searcher.save_pretrained(tmp_path / "writer"), tmp_path / "trials.npz"],
        tmp_path / "new/a.html",
    )
    scores = as_json(*command, "--report", page)
    content = re.sub(r"</?(strong|span)[^>]*>", "", page.read_text())
    for each in scores["generations"]:
        cells = [each["text"], *(f"{each['context']} {each[name]}" for name in ("brain_context", "permuted_context"))]
        assert "<td>".join(escape(cell).replace("&#x27;", "&#39;") for cell in cells) in content
    assert ("<script>" in content, "Simulated data" in content, f"{scores['win_rate']:.3f}" in content) == (
        False,
        True,
        True,
    )
    assert "ends in .html" in refusal(*command, "--report", tmp_path / "trials.npz")
    assert "this decoder writes none" in refusal("evaluate", saved, tmp_path / "trials.npz", "--report", page)


def test_another_kind_of_recording_is_unfamiliar_though_it_is_as_smooth():
    torch.manual_seed(0)
    (ours, theirs), layer = torch.randn(2, 8, 40), Familiarity()

    def slow(mixing):
        return (torch.randn(200, 8) @ mixing)[..., None] + 0.3 * torch.randn(200, 40, 8)

    layer.fit(slow(ours))
    assert layer(slow(ours)).mean() > 0.95 > 0.1 > layer(slow(theirs)).mean()


def test_the_reliability_is_a_logistic_regression_of_wins_on_nearness():
    torch.manual_seed(0)
    quality, targets = torch.rand(300), torch.nn.functional.normalize(torch.randn(300, 20))
    readings, cosines = 3 * quality[:, None] * targets + torch.randn(300, 20), quality[:, None].expand(-1, 7)
    layer, others = Reliability(), ~torch.eye(300, dtype=torch.bool)
    layer.fit(cosines, readings, targets, others)
    fits = targets @ torch.nn.functional.normalize(readings).T
    rates, standard = (fits.diag()[:, None] > fits).sum(dim=1) / 299, (quality - quality.mean()) / quality.std()
    oracle = LogisticRegression(C=1e3).fit(
        standard.repeat(2)[:, None], [1] * 300 + [0] * 300, torch.cat([rates, 1 - rates])
    )
    expected = 2 * oracle.predict_proba(standard[:, None])[:, 1] - 1
    np.testing.assert_allclose(layer(cosines, torch.ones(300)), expected.clip(min=0), atol=0.01)
    layer.fit(cosines, torch.randn(300, 20), targets, others)  # readings that tell nothing
    assert layer(cosines, torch.ones(300)).max() < 0.15
