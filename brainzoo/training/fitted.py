"""What fitting produces: everything a decoder needs in order to run, and the record of how it was made."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np
import torch

from brainzoo.common.errors import BrainzooError, listing, notify
from brainzoo.common.settings import Settings, added
from brainzoo.data.channels import names
from brainzoo.data.dataset import Dataset, Origin
from brainzoo.data.sentences import sentence_hashes
from brainzoo.metrics.classification import Scores, score
from brainzoo.metrics.forecast import ForecastScores
from brainzoo.metrics.ranking import RankScores
from brainzoo.metrics.temperature import temper
from brainzoo.metrics.text import TextScores
from brainzoo.metrics.wins import WinScores
from brainzoo.models.backends import Backend, NeuralBackend
from brainzoo.models.batch import Batch
from brainzoo.models.registry import Task, core_key, task_of
from brainzoo.models.shape import Shape
from brainzoo.preprocess.montages import Montages
from brainzoo.preprocess.recipe import FittedRecipe
from brainzoo.sources.load import is_paths, load_dataset, load_source
from brainzoo.sources.options import ReadOptions
from brainzoo.training.config import RunConfig
from brainzoo.training.rows import labelled_by_text as labelled_by_text
from brainzoo.training.rows import require_labels as require_labels


class SearchPoint(Settings):
    values: dict[str, Any]
    validation_loss: float


class Exposure(Settings):
    """One dataset that the weights learnt from."""

    kind: Literal["train", "finetune"]
    origin: Origin
    subjects: tuple[str, ...]
    n_trials: int
    validation: Scores | WinScores | None = None  # on held-out groups of those trials, which also chose the epoch
    refitted: bool = False
    search: tuple[SearchPoint, ...] = ()
    command: str = ""
    unlabelled: Annotated[bool, added(False)] = False  # `n_trials` then counts recordings
    n_tempered: Annotated[int, added(0)] = 0  # further trials that set the temperature afterwards


class Result(Settings):
    """Scores on one set of test trials, for the model card."""

    split: str
    scores: dict[str, Scores | WinScores | RankScores | TextScores | ForecastScores]
    held_out: Annotated[tuple[str, ...], added(())] = ()  # groups
    examples: Annotated[tuple[dict[str, str], ...], added(())] = ()  # the first test trials' outputs, by column


@dataclass(frozen=True)
class Fitted:
    config: RunConfig
    recipe: FittedRecipe
    labels: tuple[str, ...]
    shape: Shape
    backend: Backend
    history: tuple[Exposure, ...]
    seen: np.ndarray  # the fingerprints of all trials in `history`, and hashes of their sentences
    temperature: float = 1.0
    results: tuple[Result, ...] = ()

    @property
    def task(self) -> Task:
        return task_of(self.config.model)

    @property
    def trained_on(self) -> tuple[str, ...]:
        identities = (each.origin.identify(subject) for each in self.history for subject in each.subjects)
        return tuple(dict.fromkeys(identities))

    def load(self, source: Any, whole: bool = False) -> Dataset:
        """Anything that `load_dataset` takes. Files are read as those of the last training data were."""
        if whole and is_paths(source) and isinstance(source, list | tuple):
            source = [self.load(each, whole) for each in source]
        elif isinstance(source, str | os.PathLike):
            source = load_source(
                ReadOptions.parse({"source": os.fspath(source)} | ({"whole": True} if whole else {})),
                self.history[-1].origin.reading,
            )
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
        if self.task != "embed":
            raise BrainzooError("Only a model that embeds sentences, such as ridge_embedding, can rank them.")
        trials, batch = self.prepare(data.numbered())
        return trials.table["row"], self.backend.similarities(batch, sentences, encoder)

    def count_seen(self, data: Dataset) -> int:
        """How many of these trials the weights learnt from."""
        return int(np.isin(data.fingerprints(), self.seen).sum())

    def count_seen_sentences(self, data: Dataset) -> int:
        """How many of these trials have a sentence that the weights learnt from, in anybody's recording."""
        texts = data.table["text"]
        return int(np.sum(np.isin(sentence_hashes(texts), self.seen) | np.isin(texts, self.labels)))

    def with_local_copies(self, config: RunConfig) -> RunConfig:
        """`config`, naming the local copies of outside models that this decoder was given."""
        return config.with_changes(
            {f"{core_key(config.model)}.{key}": path for key, path in self.backend.copies.items()}
        )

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


def to_batch(trials: Dataset, montages: Montages, labels: tuple[str, ...]) -> Batch:
    texts = trials.table["text"]
    numbers = {label: number for number, label in enumerate(labels)}
    return Batch(
        signal=torch.from_numpy(trials.stack()),
        subject=torch.from_numpy(montages.number_subjects(trials.identities)),
        target=torch.tensor([numbers.get(label, -1) for label in trials.labels], dtype=torch.int64),
        text=np.where(texts == "", trials.labels, texts) if (texts != "").any() else None,
        context=trials.table["context"] if (trials.table["context"] != "").any() else None,
        group=trials.groups,
        stratum=trials.strata,
    )


def shape_of(trials: Dataset, montages: Montages, n_outputs: int, text_width: int = 0) -> Shape:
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
        text_width=text_width,
    )
