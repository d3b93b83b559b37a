"""Free generation, and its scores under the five conditions."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np
import torch
from pydantic import Field, PositiveInt
from torch import Tensor

from brainzoo.common.errors import BrainzooError, notify
from brainzoo.common.progress import progress_bar
from brainzoo.common.settings import Settings
from brainzoo.data.dataset import Dataset
from brainzoo.data.sentence_controls import split_context
from brainzoo.metrics.text import CONDITIONS, METRICS, PERMUTED_ONLY, TITLES, TextScores, paired_tests
from brainzoo.metrics.wins import NO_RIVALS, score_wins, win_shares
from brainzoo.models.base.backends import NeuralBackend
from brainzoo.models.base.batch import Batch
from brainzoo.models.base.sentence_fit import rivals_of, writer_of
from brainzoo.models.base.text_network import TextNetwork, Written
from brainzoo.training.fitted import Fitted
from brainzoo.training.rows import require_texts, trial_names

Condition = tuple[Tensor, np.ndarray, bool]  # prompts, the one that each trial gets, and whether it gets its context

_TEXTS_A_STEP = 144


class Generation(Settings):
    beams: int = Field(1, ge=1, le=64)  # 1 is greedy
    max_tokens: PositiveInt | None = None  # by default, as many as the longest training text has
    candidates: int = Field(1, ge=1, le=64)  # to return, from a decoder that scores proposals


def generate(fitted: Fitted, data: Dataset, options: Generation, with_context: bool) -> tuple[Dataset, list[str]]:
    """The rows that give a trial, and a text for each. Only their signal and their `context` are looked at."""
    rows, written = write(fitted, data, options, with_context)
    return rows, [each.text for each in written]


def write(fitted: Fitted, data: Dataset, options: Generation, with_context: bool) -> tuple[Dataset, list[Written]]:
    """As `generate`, with each text's confidence and rivals where the decoder has them."""
    trials, batch = fitted.prepare(data.numbered())
    contexts = [" ".join(each.split()) if with_context else "" for each in trials.table["context"]]
    written = _writer(fitted).write(_prompts(fitted, batch), contexts, options.beams, options.max_tokens)
    if options.candidates > 1 and not written[0].candidates:
        raise BrainzooError("This decoder writes one text a trial. brain_search gives several candidates.")
    assert isinstance(fitted.backend, NeuralBackend)
    with torch.no_grad():
        familiarities = fitted.backend.network.familiarity(batch).tolist()
    return data[trials.table["row"]], [
        Written(text, confidence and confidence * familiarity, candidates[: options.candidates])
        for (text, confidence, candidates), familiarity in zip(written, familiarities, strict=True)
    ]


def score_conditions(fitted: Fitted, data: Dataset, options: Generation, bertscore: str | None) -> TextScores:
    from brainzoo.metrics.text_metrics import BERTSCORE_MODEL, usable_metrics

    require_texts(data, "Evaluation")
    writer = _writer(fitted)
    metrics, unavailable = usable_metrics(bertscore)
    for metric, why in unavailable.items():
        notify(f"There is no {METRICS[metric].split()[0]}. {why}")
    trials, batch = fitted.prepare(data.grouped_by_text().numbered())
    prompts, noise, rivals = _prompts(fitted, batch), _prompts(fitted, _as_noise(batch)), rivals_of(batch)
    own, *others = writer.likelihoods(prompts, writer.items(batch), np.vstack([np.arange(len(batch)), rivals]))
    shares, groups = win_shares(own, np.array(others)), trials.groups

    rows = np.flatnonzero(~np.isnan(shares))
    if not len(rows):
        raise BrainzooError(NO_RIVALS)
    if len(rows) < len(batch):
        notify(f"Left out {len(batch) - len(rows)} trials that have no rival for the permuted control.")
    stand_ins, n_trials = rivals[(rivals >= 0).argmax(axis=0), np.arange(len(batch))][rows], len(batch)
    both = torch.cat([prompts, noise])
    by_condition = {
        "context_only": (prompts[:, :0], rows, True),
        "brain_only": (both, rows, False),
        "brain_context": (both, rows, True),
        "permuted_context": (both, stand_ins, True),
        "noise_context": (both, n_trials + rows, True),
        PERMUTED_ONLY: (both, stand_ins, False),
    }
    batch, texts = batch[torch.from_numpy(rows)], trials.table["text"][rows].tolist()
    contexts, continuations = split_context(texts, batch.context)
    written, values = _written(writer, by_condition, contexts, options), {}
    with progress_bar("score", len(by_condition)) as advance:
        for name, (each, recordings, has_context) in by_condition.items():
            wanted = continuations if has_context else texts
            computed = [metric.compute(predictions=written[name], references=wanted) for metric in metrics]
            values[name] = {key: np.array(scores) for result in computed for key, scores in result.items()}
            values[name]["loss"] = _losses(writer, each[recordings], batch, has_context)
            advance(TITLES[name])

    means = {
        name: {metric: float(own[metric].mean()) if metric in own else None for metric in METRICS}
        for name, own in values.items()
    }
    names = trial_names(data)[trials.table["row"][rows]].tolist()
    columns = {"trial": names, "context": contexts, "text": texts, **written}
    return TextScores(
        **dict(score_wins(shares, groups, fitted.count_seen(data))),
        conditions={name: means[name] for name in CONDITIONS},
        permuted_only=means[PERMUTED_ONLY],
        tests=paired_tests(values, groups[rows]),
        unavailable=unavailable,
        bertscore_model=None if "bertscore" in unavailable else _public_name(bertscore or BERTSCORE_MODEL),
        generations=tuple(dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)),
    )


def _written(
    writer: TextNetwork, by_condition: Mapping[str, Condition], contexts: list[str], options: Generation
) -> dict[str, list[str]]:
    """Each recording writes once after each context. Those of one context write together, and so share work."""
    asked = {
        name: [
            (prompts.shape[1], context * has_context, int(at)) for at, context in zip(recordings, contexts, strict=True)
        ]
        for name, (prompts, recordings, has_context) in by_condition.items()
    }
    by_width = {each.shape[1]: each for each, _, _ in by_condition.values()}
    texts: dict[tuple[int, str, int], str] = {}
    distinct = sorted({each for own in asked.values() for each in own}, key=lambda each: (each[0], len(each[1]), each))
    with progress_bar("generate", -(-len(distinct) // _TEXTS_A_STEP)) as advance:
        for start in range(0, len(distinct), _TEXTS_A_STEP):
            for width, alike in groupby(distinct[start : start + _TEXTS_A_STEP], key=lambda each: each[0]):
                _, given, recordings = map(list, zip(*(keys := list(alike)), strict=True))
                found = writer.generate(by_width[width][recordings], given, options.beams, options.max_tokens)
                texts |= dict(zip(keys, found, strict=True))
            advance("")
    return {name: [texts[each] for each in own] for name, own in asked.items()}


def _public_name(model: str) -> str:
    """An absolute path tells of its author, and scores go onto cards."""
    return Path(model).name if Path(model).is_absolute() else model


def _writer(fitted: Fitted) -> TextNetwork:
    writer = writer_of(fitted.backend)
    if writer is None:
        raise BrainzooError("Only a model that writes text, such as brain_llm, can generate it.")
    return writer


def _prompts(fitted: Fitted, trials: Batch) -> Tensor:
    assert isinstance(fitted.backend, NeuralBackend)
    return torch.from_numpy(fitted.backend.outputs(trials))


def _losses(writer: TextNetwork, prompts: Tensor, trials: Batch, has_context: bool) -> np.ndarray:
    """Each true text's negative log likelihood per token."""
    items = writer.items(trials, has_context)
    likelihoods = writer.likelihoods(prompts, items, np.arange(len(items))[None])[0]
    return -likelihoods / [len(tokens) - n_given for tokens, n_given in items]


def _as_noise(trials: Batch) -> Batch:
    """Gaussian noise with the mean and SD that each channel has at each time in that subject's trials."""
    noise = torch.from_numpy(np.random.default_rng(0).standard_normal(trials.signal.shape, np.float32))
    for subject in trials.subject.unique():
        own = trials.subject == subject
        spread, mean = torch.std_mean(trials.signal[own], dim=0, correction=0)
        noise[own] = mean + spread * noise[own]
    return replace(trials, signal=noise)
