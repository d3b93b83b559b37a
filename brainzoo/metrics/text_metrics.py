"""Text metrics: the established implementations, as Hugging Face `evaluate` modules that download nothing.

Each `compute` gives a value per item, which paired tests need.
"""

import functools
import sys
import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from brainzoo.common.errors import BrainzooError, first_line, missing_extra
from brainzoo.common.paths import as_path
from brainzoo.common.shadowing import import_installed
from brainzoo.common.transformers_setup import transformers

try:
    import datasets
    import jiwer
    import nltk
    import sacrebleu
    from rouge_score.rouge_scorer import RougeScorer

    evaluate = import_installed("evaluate")
except ImportError as error:
    raise missing_extra("Scoring text", "text") from error

BERTSCORE_MODEL = "roberta-large"
_BERT_TOKENS = 512

Values = dict[str, list[float]]


class MissingResourceError(BrainzooError):
    """A metric cannot be computed here. Nothing takes its place."""


class _TextMetric(evaluate.Metric):  # type: ignore[name-defined]
    yields: tuple[str, ...]

    def __init__(self) -> None:
        super().__init__(keep_in_memory=True)

    def _info(self) -> Any:
        features = datasets.Features(dict.fromkeys(("predictions", "references"), datasets.Value("string")))
        return evaluate.MetricInfo(description=self.__doc__, citation="", inputs_description="", features=features)

    def _compute(self, predictions: Sequence[str], references: Sequence[str]) -> Values:
        return {self.yields[0]: [float(self.one(*pair)) for pair in zip(predictions, references, strict=True)]}

    def one(self, prediction: str, reference: str) -> float:
        raise NotImplementedError


class Bleu1(_TextMetric):
    """sacreBLEU with unigrams only, in lower case, from 0 to 1."""

    yields = ("bleu1",)
    _bleu = sacrebleu.BLEU(lowercase=True, max_ngram_order=1, smooth_method="none", effective_order=True)

    def one(self, prediction: str, reference: str) -> float:
        return self._bleu.sentence_score(prediction, [reference]).score / 100


class Meteor(_TextMetric):
    """NLTK's METEOR, with WordNet's synonyms."""

    yields = ("meteor",)

    def one(self, prediction: str, reference: str) -> float:
        predicted, wanted = (nltk.word_tokenize(each, preserve_line=True) for each in (prediction, reference))
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "The multilingual functions")
                nltk.corpus.wordnet.ensure_loaded()
        except LookupError as error:
            raise MissingResourceError("It needs WordNet: python -m nltk.downloader wordnet") from error
        return nltk.translate.meteor_score.single_meteor_score(wanted, predicted)


class RougeL(_TextMetric):
    """rouge-score's F-measure of the longest common subsequence. It sees the letters a to z and digits only."""

    yields = ("rouge_l",)
    _rouge = RougeScorer(["rougeL"])

    def one(self, prediction: str, reference: str) -> float:
        return self._rouge.score(reference, prediction)["rougeL"].fmeasure


class Wer(_TextMetric):
    """jiwer's word error rate, in lower case and without punctuation. It can exceed 1."""

    yields = ("wer",)
    _plain = jiwer.Compose([jiwer.ToLowerCase(), jiwer.RemovePunctuation()])

    def one(self, prediction: str, reference: str) -> float:
        return jiwer.wer(self._plain(reference), self._plain(prediction))


class BertScore(_TextMetric):
    """bert-score's F1 and precision, not rescaled. Without a `model`, roberta-large serves if it is cached."""

    yields = ("bertscore", "bertscore_precision")

    def __init__(self, model: str | None = None) -> None:
        super().__init__()
        self.model = model

    def _compute(self, predictions: Sequence[str], references: Sequence[str]) -> Values:
        network, tokenizer = _load_bert(self.model)
        from bert_score.utils import bert_cos_score_idf

        weights = defaultdict(lambda: 1.0, {tokenizer.sep_token_id: 0.0, tokenizer.cls_token_id: 0.0})
        # An empty text scores 0 in bert-score, whose way of getting there transformers 5 has removed.
        rows = [row for row, text in enumerate(predictions) if text.strip() and references[row].strip()]
        pairs = ([texts[row] for row in rows] for texts in (references, predictions))
        scores = bert_cos_score_idf(network, *pairs, tokenizer, weights, device="cpu").tolist() if rows else []
        by_row = defaultdict(lambda: [0.0] * 3, zip(rows, scores, strict=True))
        return {
            name: [by_row[row][at] for row in range(len(predictions))]
            for name, at in zip(self.yields, (2, 0), strict=True)
        }


@functools.lru_cache(maxsize=1)
def _load_bert(name: str | None) -> tuple[Any, Any]:
    try:
        from bert_score.utils import model2layers
    except ImportError as error:
        raise missing_extra("BERTScore", "text") from error
    from transformers import AutoModel, AutoTokenizer, GPT2Tokenizer, RobertaTokenizer

    library = transformers()
    place = str(as_path(name)) if name and as_path(name).exists() else name or BERTSCORE_MODEL
    options: dict[str, Any] = {"local_files_only": name is None, "trust_remote_code": False}
    # The layer that bert-score's authors tuned for this model, or else its last. The owner or folder may differ.
    tuned = {Path(known).name: layer for known, layer in model2layers.items()}
    layer = model2layers.get(place, tuned.get(Path(place).name))
    layers = {"num_hidden_layers": layer} if layer else {}
    verbosity = library.logging.get_verbosity()
    try:
        library.logging.set_verbosity_error()  # it would list the upper layers, which are left out on purpose
        network = AutoModel.from_pretrained(place, dtype="float32", **options, **layers).eval()
        tokenizer = AutoTokenizer.from_pretrained(place, **options)
        # bert-score asks these for a space before the first word with each call, which transformers 5 ignores.
        if isinstance(tokenizer, GPT2Tokenizer | RobertaTokenizer):
            tokenizer = AutoTokenizer.from_pretrained(place, add_prefix_space=True, **options)
    except Exception as error:  # each format's parser raises its own kind
        if name:
            raise BrainzooError(f"Cannot load '{name}' for BERTScore: {first_line(error):.200}") from error
        raise MissingResourceError(
            f"It needs a model. Give --bertscore {BERTSCORE_MODEL} to download that, or --bertscore FOLDER."
        ) from error
    finally:
        library.logging.set_verbosity(verbosity)
    if tokenizer.model_max_length > sys.maxsize:  # it states no limit, and bert-score would pass on the stand-in
        tokenizer.model_max_length = _BERT_TOKENS
    return network.encoder if network.config.is_encoder_decoder else network, tokenizer


def usable_metrics(bertscore_model: str | None) -> tuple[list[Any], dict[str, str]]:
    """The metrics that can run here, and what each of the others lacks."""
    usable = []
    lacking: dict[str, str] = {}
    for metric in (Bleu1(), Meteor(), RougeL(), Wer(), BertScore(bertscore_model)):
        try:
            metric.compute(predictions=["a"], references=["a"])
            usable.append(metric)
        except MissingResourceError as error:
            lacking |= dict.fromkeys(metric.yields, str(error))
    return usable, lacking
