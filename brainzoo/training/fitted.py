"""What fitting produces: everything a decoder needs in order to run, and the record of how it was made."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import torch

from brainzoo.common.errors import BrainzooError, listing, notify
from brainzoo.common.settings import Settings
from brainzoo.data.channels import names
from brainzoo.data.dataset import Dataset, Origin
from brainzoo.metrics.classification import Scores, score
from brainzoo.metrics.temperature import temper
from brainzoo.models.backends import Backend, EstimatorBackend, NeuralBackend
from brainzoo.models.batch import Batch
from brainzoo.models.registry import architecture_of
from brainzoo.models.shape import Shape
from brainzoo.preprocess.montages import Montages
from brainzoo.preprocess.recipe import FittedRecipe
from brainzoo.sources.load import load_dataset, load_source
from brainzoo.sources.options import ReadOptions
from brainzoo.training.config import RunConfig


class SearchPoint(Settings):
    values: dict[str, Any]
    validation_loss: float


class Exposure(Settings):
    """One dataset that the weights learnt from."""

    kind: Literal["train", "finetune"]
    origin: Origin
    subjects: tuple[str, ...]
    n_trials: int
    validation: Scores | None = None  # on held-out groups of those trials, which also chose the epoch
    refitted: bool = False
    search: tuple[SearchPoint, ...] = ()
    command: str = ""


class Result(Settings):
    """Scores on one set of test trials, for the model card."""

    split: str
    scores: dict[str, Scores]


@dataclass(frozen=True)
class Fitted:
    config: RunConfig
    recipe: FittedRecipe
    labels: tuple[str, ...]
    shape: Shape
    backend: Backend
    history: tuple[Exposure, ...]
    seen: np.ndarray  # the fingerprints of all trials in `history`
    temperature: float = 1.0
    results: tuple[Result, ...] = ()

    @property
    def trained_on(self) -> tuple[str, ...]:
        identities = (each.origin.identify(subject) for each in self.history for subject in each.subjects)
        return tuple(dict.fromkeys(identities))

    def load(self, source: Any) -> Dataset:
        """Anything that `load_dataset` takes. Files are read as those of the last training data were."""
        if isinstance(source, str | os.PathLike):
            source = load_source(ReadOptions(source=os.fspath(source)), self.history[-1].origin.reading)
        return self._translate(load_dataset(source))

    def _translate(self, data: Dataset) -> Dataset:
        """`data` with its files' event names turned into labels, as they were for the last training data."""
        events = self.history[-1].origin.events
        known, found = {event.casefold() for event in events}, {name.casefold() for name in data.classes}
        is_raw = any(recording.is_continuous for recording in data.recordings) and not data.origin.events
        is_labelled = set(data.classes) <= set(self.labels) and not found <= known
        if not is_raw or is_labelled or not known & found:
            return data
        translated = data.relabel(events)
        if others := [name for name in data.classes if name.casefold() not in known]:
            notify(f"Left out {len(data) - len(translated)} events that were no trials in training: {listing(others)}.")
        return translated

    def prepare(self, data: Dataset) -> tuple[Dataset, Batch]:
        """The rows of `data` that give a trial, and those trials as the model takes them."""
        trials = self.recipe.finish(self.recipe.cut(data))
        if isinstance(self.backend, NeuralBackend):
            check_scale(trials)
        return trials, to_batch(trials, self.recipe.montages, self.labels)

    def probabilities(self, data: Dataset) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of the rows that give a trial, and `(trial, class)` for those."""
        trials, batch = self.prepare(data.numbered())
        return trials.table["row"], temper(self.backend.probabilities(batch), self.temperature)

    def similarities(
        self, data: Dataset, sentences: Sequence[str], encoder: str | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The numbers of the rows that give a trial, and `(trial, sentence)` for those."""
        if not isinstance(self.backend, EstimatorBackend) or architecture_of(self.config.model).task != "embed":
            raise BrainzooError("Only a model that embeds sentences, such as ridge_embedding, can rank them.")
        trials, batch = self.prepare(data.numbered())
        return trials.table["row"], self.backend.similarities(batch, sentences, encoder)

    def count_seen(self, data: Dataset) -> int:
        """How many of these trials the weights learnt from."""
        return int(np.isin(data.fingerprints(), self.seen).sum())

    def made_by(self, command: str) -> "Fitted":
        return replace(self, history=(*self.history[:-1], self.history[-1].model_copy(update={"command": command})))

    def score(self, data: Dataset) -> Scores:
        """A trial of a class that the decoder does not know counts as wrong."""
        trials, batch = self.prepare(data)
        predicted = np.array(self.labels)[self.backend.probabilities(batch).argmax(axis=1)]
        return score(trials.labels, predicted, trials.groups, self.count_seen(data))


def check_scale(trials: Dataset) -> None:
    for rows, recording in trials.parts():
        good = recording.signal[:: -(-len(rows) // 20), ~recording.is_bad]
        if good.any() and not 1e-3 < (size := good.std()) < 1e3:
            notify(
                f"After the recipe the signal varies by about 1e{round(np.log10(size or 1e-30))}, where a network "
                "expects about 1. Check that the data has the unit of the training data, and the recipe a scaler."
            )


def labelled_by_text(data: Dataset) -> Dataset:
    """Where trials have sentences but no labels, each sentence is a class."""
    has_only_texts = len(data) and (data.labels == "").all() and (data.table["text"] != "").all()
    return data.with_columns(label=data.table["text"]) if has_only_texts else data


def to_batch(trials: Dataset, montages: Montages, labels: tuple[str, ...]) -> Batch:
    texts = trials.table["text"]
    numbers = {label: number for number, label in enumerate(labels)}
    return Batch(
        signal=torch.from_numpy(trials.stack()),
        subject=torch.from_numpy(montages.number_subjects(trials.identities)),
        target=torch.tensor([numbers.get(label, -1) for label in trials.labels], dtype=torch.int64),
        text=np.where(texts == "", trials.labels, texts) if (texts != "").any() else None,
    )


def shape_of(trials: Dataset, montages: Montages, n_outputs: int) -> Shape:
    """The shape of `trials`, which have been through the whole recipe."""
    identities = trials.identities
    by_subject = {str(identities[rows[0]]): recording for rows, recording in trials.rows_by_recording()}
    typical = next(by_subject[subject] for subject in montages.subjects if subject not in montages.own_channels)
    return Shape(
        n_channels=len(typical.channels),
        n_times=typical.n_times,
        n_outputs=n_outputs,
        sfreq=typical.sfreq,
        channel_names=tuple(names(typical.channels)),
        subject_channels=tuple(tuple(names(by_subject[subject].channels)) for subject in montages.subjects),
    )


def require_labels(data: Dataset, purpose: str) -> None:
    if n_unlabelled := np.count_nonzero(data.labels == ""):
        raise BrainzooError(
            f"{purpose} needs a label for every trial, but {n_unlabelled} of {len(data)} have none. "
            "In arrays and .npz files the labels are 'y'."
        )
