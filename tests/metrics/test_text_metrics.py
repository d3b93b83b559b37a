"""Text metrics and controls, against values worked out by hand and the libraries called directly."""

import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from brainzoo.data.sentence_controls import matched_rivals, split_context
from brainzoo.metrics import text_metrics
from brainzoo.metrics.text import TITLES, paired_tests
from brainzoo.metrics.wins import score_wins, win_shares
from tests.support.commands import run
from tests.support.language import spoken

PAIRS = {"predictions": ["The cat sat", "", "a big dog barks"], "references": ["the cat sat down", "x", "a dog barks"]}


@pytest.mark.parametrize(
    ("metric", "expected"),
    [
        (text_metrics.Bleu1, [np.exp(1 - 4 / 3), 0, 3 / 4]),
        (text_metrics.RougeL, [6 / 7, 0, 6 / 7]),
        (text_metrics.Wer, [1 / 4, 1, 1 / 3]),
    ],
)
def test_known_values(metric, expected):
    assert isinstance(metric(), text_metrics.evaluate.EvaluationModule)
    assert metric().compute(**PAIRS) == {metric.yields[0]: pytest.approx(expected)}


def test_meteor_counts_synonyms(wordnet):
    scores = text_metrics.Meteor().compute(predictions=["a red auto", "a red frog"], references=["a red car"] * 2)
    assert scores["meteor"] == pytest.approx([1 - 0.5 * (1 / 3) ** 3, 2 / 3 * (1 - 0.5 * (1 / 2) ** 3)])


def test_bertscore_is_that_of_bert_score(minilm):
    from bert_score import BERTScorer

    scores = BERTScorer(minilm, num_layers=6).score(PAIRS["predictions"][::2], PAIRS["references"][::2])
    precision, _, f1 = (each.tolist() for each in scores)
    ours = text_metrics.BertScore(minilm).compute(**PAIRS)
    assert ours["bertscore"] == pytest.approx([f1[0], 0, f1[1]], abs=1e-5)
    assert ours["bertscore_precision"] == pytest.approx([precision[0], 0, precision[1]], abs=1e-5)


@pytest.mark.parametrize(("kind", "name", "n_layers"), [("roberta", "roberta-base", 10), ("bart", "mine", 12)])
def test_bertscore_prepares_a_model_as_its_authors_do(kind, name, n_layers, tmp_path):
    """A space before the first word, the tuned layer, the encoder alone, and full precision."""
    import torch
    import transformers

    pieces = ["<s>", "<pad>", "</s>", "<unk>", "<mask>", "Ġ", "a", "b", "c", "Ġa", "Ġb", "Ġc"]
    vocabulary, folder = {piece: at for at, piece in enumerate(pieces)}, tmp_path / name
    transformers.RobertaTokenizer(vocabulary, [("Ġ", each) for each in "abc"]).save_pretrained(folder)
    sizes = {"hidden_size": 8, "num_hidden_layers": 12, "num_attention_heads": 1, "initializer_range": 0.3}
    sizes |= {"intermediate_size": 8, "encoder_ffn_dim": 8, "decoder_layers": 1, "decoder_attention_heads": 1}
    with torch.random.fork_rng():
        torch.manual_seed(0)
        model = transformers.AutoModel.from_config(transformers.AutoConfig.for_model(kind, vocab_size=12, **sizes))
    model.bfloat16().save_pretrained(folder)
    encoder = (model.encoder if kind == "bart" else model).float().eval()
    states = encoder(torch.tensor([[0, 9, 10, 2], [0, 11, 9, 2]]), output_hidden_states=True).hidden_states[n_layers]
    predicted, wanted = torch.nn.functional.normalize(states, dim=2)
    expected = (predicted @ wanted.T)[1:3].max(dim=1).values.mean().item()
    scores = text_metrics.BertScore(str(folder)).compute(predictions=["a b", "a"], references=["c a", " "])
    assert scores["bertscore_precision"] == pytest.approx([expected, 0], abs=1e-6)


@pytest.mark.slow
def test_metrics_that_lack_a_resource_say_so_also_beside_an_evaluate_py(tmp_path):
    (tmp_path / "evaluate.py").write_text("raise SystemExit('the script ran')")
    code = (
        "import nltk; nltk.data.path[:] = []; from brainzoo.metrics.text_metrics import usable_metrics;"
        "usable, lacking = usable_metrics(None); print([each.name for each in usable], lacking)"
    )
    said = run(sys.executable, "-c", code, cwd=tmp_path)
    assert said.startswith("['bleu1', 'rouge_l', 'wer'] {'meteor': 'It needs WordNet")
    assert "'bertscore': 'It needs a model" in said


def test_the_context_is_the_first_third_unless_it_is_stated():
    assert split_context(["a b c d e f g", "a b"], None) == (["a b", ""], ["c d e f g", "a b"])
    assert split_context(["Well, it ran."] * 2, ["well", "Well it ran"]) == (["well", ""], ["it ran.", "Well, it ran."])
    assert split_context(["a b c"] * 4, ["a b", "x y", "", "a b c"]) == (
        ["a b", "x y", "", ""],
        ["c", "a b c", "a b c", "a b c"],
    )


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 4), st.integers(0, 2)), min_size=1, max_size=40))
def test_a_rival_has_the_same_stratum_and_another_sentence(rows):
    sentences, groups, strata = np.array(rows).T
    for rivals in matched_rivals(sentences.astype(str), groups, strata, 3):
        real = rivals >= 0
        assert (strata[rivals] == strata)[real].all()
        assert (sentences[rivals] != sentences)[real].all()
        assert len(set(rivals[real])) == real.sum()


def test_rivals_come_from_other_passages_and_are_whole_permutations():
    groups, strata = np.arange(60) // 6, np.arange(60) % 2
    rivals = matched_rivals(np.arange(60).astype(str), groups, strata, 4)
    assert (groups[rivals] != groups).all()
    assert (np.sort(rivals) == np.arange(60)).all()
    assert len(np.unique(rivals, axis=0)) == 4


@given(st.lists(st.tuples(st.integers(0, 9), st.sampled_from(["", "a", "b", "c", "d"])), min_size=2, max_size=20))
def test_no_group_or_sentence_is_parted(rows):
    sentences, names = zip(*rows, strict=True)
    texts = [f"Sentence {each}." if at % 2 else f" sentence  {each}" for at, each in enumerate(sentences)]
    joined = spoken({"text": texts, "group": names}, n_trials=len(rows)).grouped_by_text().groups
    linked = np.equal.outer(sentences, sentences) | (np.equal.outer(names, names) & (np.array(names) != ""))
    assert (np.equal.outer(joined, joined) == (np.linalg.matrix_power(linked.astype(float), len(rows)) > 0)).all()


def test_ties_count_half_and_missing_rivals_not_at_all():
    shares = win_shares(np.array([1.0, 1, 1, 1]), np.array([[0, 1, 2, np.nan], [2, 1, np.nan, np.nan]]))
    np.testing.assert_array_equal(shares, [0.5, 0.5, 0, np.nan])
    assert (score_wins(shares, np.arange(4)).n, score_wins(shares, np.arange(4)).win_rate) == (3, pytest.approx(1 / 3))


def test_the_win_rate_raises_few_false_alarms_where_only_recordings_and_strata_differ():
    rng, groups, strata, alarms = np.random.default_rng(0), np.arange(120) // 4, np.arange(120) % 4, []
    rivals, rows = matched_rivals(np.arange(120).astype(str), groups, strata, 4), np.arange(120)
    for _ in range(300):
        fits = rng.standard_normal((120, 120)) + 2 * rng.standard_normal(120) + 5 * np.equal.outer(strata, strata)
        alarms.append(score_wins(win_shares(fits[rows, rows], fits[rows, rivals]), groups).p_value < 0.05)
    assert np.mean(alarms) < 0.07


def test_paired_tests_are_one_sided_over_groups_and_know_that_less_error_is_better():
    rng = np.random.default_rng(0)
    values = {name: {"bleu1": rng.random(40), "wer": rng.random(40)} for name in TITLES}
    values["brain_context"]["wer"] -= 0.3
    bleu, wer = paired_tests(values, np.arange(40) // 2)[:2]
    ours, theirs = (values[name]["wer"].reshape(20, 2).mean(axis=1) for name in ("brain_context", "permuted_context"))
    assert (wer.control, wer.gain) == ("permuted_context", pytest.approx(np.mean(theirs - ours)))
    assert wer.p_value == pytest.approx(stats.ttest_rel(ours, theirs, alternative="less").pvalue)
    assert (wer.p_corrected, bleu.p_value > 0.05) == (pytest.approx(2 * wer.p_value), True)
