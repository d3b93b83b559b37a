"""One cell of a benchmark: a model, a seed and a unit of the protocol. It runs in any process, to the same result."""

import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from brainzoo.common.errors import BrainzooError, Notice, notify, without_notices
from brainzoo.common.progress import no_progress_bars
from brainzoo.data.dataset import Dataset
from brainzoo.data.recording import Recording
from brainzoo.experiments.benchmark.protocols import Split, Unit
from brainzoo.metrics.statistics import anova
from brainzoo.models.base.estimator_backend import EstimatorBackend
from brainzoo.models.base.purpose import only_for_answers
from brainzoo.models.base.registry import Registration, architecture_of
from brainzoo.preprocess.montages import ChannelMismatchError, Montages
from brainzoo.preprocess.recipe import Recipe
from brainzoo.training.config import RunConfig
from brainzoo.training.fit import fit
from brainzoo.training.fitted import Fitted
from brainzoo.training.journal import Journal
from brainzoo.training.remembering import remembering

# Seeds, thread counts and warning filters belong to the process, and a Dask worker may have several threads.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Cell:
    config: RunConfig  # with only the steps that are still to run on `trials`
    trials: Dataset
    rows: np.ndarray  # each trial's number in the whole dataset, rising; the unit's splits count that way
    classes: tuple[str, ...]
    unit: Unit
    calibration_sizes: tuple[int, ...] = ()
    permuted_labels: np.ndarray | None = None  # (permutation, trial), to refit on
    select_before_split: int | None = None
    registrations: tuple[Registration, ...] = ()  # architectures that a worker would not know
    by_sentence: bool = False  # test trials are scored by their wins against rivals, and have no class
    start: Fitted | None = None  # a pretrained encoder, in place of random weights
    adapt: bool | str = False  # also answer after settling on the test trials

    def fit(self, trials: Dataset) -> Fitted:
        if self.start is None:
            return fit(self.config, trials, Journal())
        from brainzoo.training.finetune import finetune

        return finetune(self.start, trials, self.config, "new", Journal())

    def take(self, rows: np.ndarray) -> Dataset:
        return self.trials[np.searchsorted(self.rows, rows)]


def run_cell(cell: Cell) -> dict[str, Any]:
    """`{"tests": [...], "notices": [...]}`, or `{"error": ...}`: one model's failure must not end the others."""
    with _isolated() as caught:
        try:
            for registration in cell.registrations:
                registration.ensure()
            with _on_one_thread(cell):
                if cell.select_before_split:
                    cell = _with_leaky_selection(cell, cell.select_before_split)
                tests = list(_calibration_curves(cell) if cell.calibration_sizes else _cross_validation(cell))
        except BrainzooError as error:
            return {"error": str(error)}
        except Exception as error:
            return {"error": f"{type(error).__name__}: {error} (`brainzoo train` with this model shows the traceback.)"}
    return {
        "tests": tests,
        "notices": list(dict.fromkeys(str(each.message) for each in caught if each.category is Notice)),
    }


@contextmanager
def _isolated() -> Iterator[list[warnings.WarningMessage]]:
    with _ONE_AT_A_TIME, no_progress_bars(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", Notice)
        yield caught


@contextmanager
def _on_one_thread(cell: Cell) -> Iterator[None]:
    """The order of a sum changes its last digits, and training magnifies them."""
    architecture = architecture_of(cell.config.model)  # first, so that its libraries are there to be limited
    with ExitStack() as limits:
        if architecture.neural or architecture.task not in ("classify", "regress") or "torch" in sys.modules:
            import torch

            limits.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        limits.enter_context(threadpool_limits(1))
        yield


def _cross_validation(cell: Cell) -> Iterator[dict[str, Any]]:
    for split in cell.unit:
        started = time.perf_counter()
        with only_for_answers():
            fitted = cell.fit(cell.take(split.train))
        test = _test(cell, fitted, split, time.perf_counter() - started)
        if cell.adapt:
            adapting = remembering(fitted, cell.take(split.train)).adapting(cell.adapt)
            test["adapted"] = _test(cell, adapting, split, test["fit_seconds"])
        yield test if cell.permuted_labels is None else test | {"permuted_hits": _permuted_hits(cell, fitted, split)}


def _calibration_curves(cell: Cell) -> Iterator[dict[str, Any]]:
    from brainzoo.training.finetune import finetune

    pretrained = cell.fit(cell.take(cell.unit[0].train))
    for split in cell.unit:
        assert split.calibration is not None
        try:
            yield _test(cell, pretrained, split, 0) | {"condition": "zero_shot", "trials": 0}
        except ChannelMismatchError:
            notify("Some people have no zero-shot score: they lack channels that the others have.")
        for size in cell.calibration_sizes:
            calibration = cell.take(split.calibration[:size])
            labels = "same" if set(calibration.classes) <= set(pretrained.labels) else "new"
            labels = "auto" if cell.by_sentence else labels
            started = time.perf_counter()
            tuned = finetune(pretrained, calibration, pretrained.config, labels, Journal())
            yield _test(cell, tuned, split, time.perf_counter() - started) | {"condition": "finetuned", "trials": size}
            scratch = fit(tuned.config.for_scratch(), calibration, Journal(), like=tuned.recipe)
            yield _test(cell, scratch, split, 0) | {"condition": "scratch", "trials": size}


def _test(cell: Cell, fitted: Fitted, split: Split, fit_seconds: float) -> dict[str, Any]:
    started = time.perf_counter()
    answer = _wins if cell.by_sentence else _values if fitted.task == "regress" else _probabilities
    outputs = answer(cell, fitted, cell.take(split.test))
    return {
        "rows": split.test.tolist(),
        **outputs,
        "predict_seconds": time.perf_counter() - started,
        "parameters": fitted.backend.n_parameters(),
        "fit_seconds": fit_seconds,
    }


def _wins(cell: Cell, fitted: Fitted, test: Dataset) -> dict[str, Any]:
    from brainzoo.models.base.sentence_fit import wins

    shares = wins(fitted.backend, fitted.prepare(test)[1])
    return {"wins": [None if np.isnan(share) else share for share in shares.tolist()]}


def _values(cell: Cell, fitted: Fitted, test: Dataset) -> dict[str, Any]:
    values = fitted.values(test)[1]
    if not np.isfinite(values).all():
        raise BrainzooError("The model's answers are NaN.")
    return {"values": values.tolist(), "means": [mean for mean, _ in fitted.scales]}


def _probabilities(cell: Cell, fitted: Fitted, test: Dataset) -> dict[str, Any]:
    own = fitted.probabilities(test)[1]
    if not np.isfinite(own).all():
        raise BrainzooError("The model's probabilities are NaN.")
    probabilities = np.zeros((len(own), len(cell.classes)))
    probabilities[:, [cell.classes.index(label) for label in fitted.labels]] = own
    return {"probabilities": probabilities.round(8).tolist()}


def _permuted_hits(cell: Cell, fitted: Fitted, split: Split) -> dict[str, list[int]]:
    """By subject, the correct test trials when everything is fitted anew to each permutation of the labels."""
    assert cell.permuted_labels is not None
    training, test = cell.take(split.train), cell.take(split.test)
    for_training, truth = (
        cell.permuted_labels[:, np.searchsorted(cell.rows, rows)] for rows in (split.train, split.test)
    )
    names, backend = np.array(cell.classes), fitted.backend
    is_plain = fitted.labels == cell.classes and not (cell.config.search or fitted.offsets)
    if is_plain and isinstance(backend, EstimatorBackend) and backend.can_reuse_factorisation:
        predicted = names[backend.predict_permuted(fitted.prepare(training)[1], fitted.prepare(test)[1], for_training)]
    else:
        texts = dict(zip(training.labels, training.table["text"], strict=True))
        predictions = []
        for labels in names[for_training]:
            if len(set(labels)) == 1:  # as may happen where a few people swap their labels
                predictions.append(np.full(len(test), labels[0]))
                continue
            shuffled = training.with_columns(label=labels, text=[texts.get(label, "") for label in labels])
            with without_notices(), only_for_answers():
                refitted = cell.fit(shuffled)
            predictions.append(refitted.classify(test)[1])
        predicted = np.array(predictions)
    hits = predicted == names[truth]
    return {subject: hits[:, test.table["subject"] == subject].sum(axis=1).tolist() for subject in test.subjects}


def _with_leaky_selection(cell: Cell, count: int) -> Cell:
    """AssistEEG's flaw: the features are chosen by all of a person's trials, and the rest are blanked."""
    recipe = Recipe(cell.config.recipe)
    trials, timing = recipe.cut(cell.trials)
    features = recipe.fit(trials, timing, Montages.of(trials))[0].finish(trials)
    values = features.stack()
    f_values = anova(values.reshape(len(values), -1).astype(np.float64), features.labels)[0]
    is_kept = np.isin(np.arange(len(f_values)), np.argsort(-f_values)[:count]).reshape(values.shape[1:])

    def blank(recording: Recording, _: str) -> tuple[Recording, None]:
        return replace(recording, samples=recording.signal * is_kept), None

    return replace(cell, trials=features.map(blank), config=cell.config.with_changes({"recipe": []}))
