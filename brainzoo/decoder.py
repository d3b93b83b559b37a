"""The object that users hold: recipe, architecture, weights, channels and labels."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify
from brainzoo.common.names import natural_order
from brainzoo.data.channels import Channels
from brainzoo.data.dataset import Dataset
from brainzoo.data.table import UNNAMED_SUBJECT
from brainzoo.hub import catalogue, checkpoint, folder
from brainzoo.metrics.classification import Scores
from brainzoo.metrics.ranking import RankScores, score_ranking
from brainzoo.models.backends import NeuralBackend
from brainzoo.models.registry import architecture_of
from brainzoo.sources.load import load_dataset
from brainzoo.training.config import RunConfig
from brainzoo.training.finetune import finetune
from brainzoo.training.fit import fit
from brainzoo.training.fitted import Fitted, require_labels
from brainzoo.training.journal import Journal


class Decoder:
    """Made by `create_model` or `load_pretrained`. Its methods take whatever `load_dataset` takes."""

    def __init__(self, config: RunConfig, fitted: Fitted | None = None) -> None:
        self.config, self._fitted = config, fitted

    def __repr__(self) -> str:
        state = f"{len(self.labels)} classes, {len(self.channels)} channels" if self._fitted else "not fitted"
        return f"<Decoder {self.config.model['name']}: {state}>"

    @property
    def fitted(self) -> Fitted:
        if self._fitted is None:
            raise BrainzooError("This decoder has no weights yet. Call fit(data), or use load_pretrained.")
        return self._fitted

    @property
    def labels(self) -> tuple[str, ...]:
        """The classes, in the order of `predict_proba`'s columns."""
        return self.fitted.labels

    @property
    def channels(self) -> Channels:
        return self.fitted.recipe.montages.channels

    @property
    def sfreq(self) -> float:
        return self.fitted.recipe.timing.sfreq

    @property
    def trained_on(self) -> tuple[str, ...]:
        """Every subject that the weights learnt from; those of a named dataset as `dataset/subject`."""
        return self.fitted.trained_on

    @property
    def model(self) -> Any:
        """The torch module or scikit-learn estimator. It takes trials that have been through the recipe."""
        backend = self.fitted.backend
        return backend.network if isinstance(backend, NeuralBackend) else backend.estimator

    def fit(self, data: Any, *, journal: Journal | None = None) -> Self:
        """Train from scratch, in place of any weights this decoder has."""
        self._fitted = fit(self.config, load_dataset(data), journal or Journal())
        self.config = self._fitted.config
        return self

    def finetune(
        self, data: Any, *, labels: str = "auto", journal: Journal | None = None, **settings: Any
    ) -> "Decoder":
        """A new decoder, fitted to the person in `data`. This one is left as it is.

        labels: whether the labels of `data` are this decoder's (`same`) or need a new head (`new`).
        settings: `seed`, `align={...}`, `tune={...}`, or keys of `tune` such as `epochs`.
        """
        config = self.config.for_finetuning(settings)
        tuned = finetune(self.fitted, self.fitted.load(data), config, labels, journal or Journal())
        return Decoder(tuned.config, tuned)

    def predict(self, data: Any) -> np.ndarray:
        """A label per trial, as text, in the order of `data`."""
        return np.array(self.labels)[self.predict_proba(data).argmax(axis=1)]

    def predict_proba(self, data: Any) -> np.ndarray:
        """`(trial, class)`, with columns in the order of `labels`."""
        return self._probabilities(data)[1]

    def predict_table(self, data: Any) -> list[dict[str, Any]]:
        """Each trial's label and probability, with its subject, run and onset, since some events give no trial."""
        trials, probabilities = self._probabilities(data)
        columns = (
            probabilities,
            trials.table["subject"].tolist(),
            trials.table["run"].tolist(),
            trials.onsets.tolist(),
        )
        return [
            {
                "label": self.labels[row.argmax()],
                "probability": float(row.max()),
                "subject": subject,
                "run": run,
                "onset": None if np.isnan(onset) else onset,
            }
            for row, subject, run, onset in zip(*columns, strict=True)
        ]

    def rank(self, data: Any, sentences: Sequence[str], *, encoder: str | None = None) -> np.ndarray:
        """`(trial, sentence)`: cosine similarities with any sentences. `encoder` is a local copy of the decoder's."""
        if isinstance(sentences, str) or not len(sentences):
            raise BrainzooError("There must be a list of sentences to rank.")
        return self.fitted.similarities(self.fitted.load(data), sentences, encoder)[1]

    def encode(self, data: Any) -> np.ndarray:
        """`(trial, feature)`: what the head is given."""
        return self.fitted.backend.features(self.fitted.prepare(self.fitted.load(data))[1])

    def evaluate(self, data: Any, *, encoder: str | None = None) -> Scores:
        """Accuracy on `data` with its interval, chance level and shuffled-label control.

        A decoder that embeds sentences is scored by ranking where the trials' sentences are not its classes.
        """
        data = self.fitted.load(data)
        has_new_sentences = (data.table["text"] != "").all() and not set(data.labels) <= set(self.labels)
        if has_new_sentences and architecture_of(self.config.model).task == "embed":
            return self._evaluate_ranking(data, encoder)
        require_labels(data, "Evaluation")
        if foreign := natural_order(set(data.labels) - set(self.labels)):
            raise BrainzooError(
                f"The data has labels that the decoder does not know: {listing(foreign)}. It knows "
                f"{listing(self.labels)}. Use `finetune` to teach it new ones."
            )
        scores = self.fitted.score(data)
        _notify_of_overlap(self.fitted, data, scores.n_seen)
        return scores

    def save_pretrained(self, path: str | os.PathLike[str], *, overwrite: bool = True) -> Path:
        """Write the checkpoint, atomically. It replaces a checkpoint that is there, but no other files."""
        destination = Path(path).expanduser()
        folder.write_files(destination, checkpoint.to_files(self.fitted), overwrite)
        return destination

    def push_to_hub(
        self,
        hub_id: str,
        *,
        private: bool | None = None,
        token: str | None = None,
        message: str | None = None,
        allow_training_data: bool = False,
    ) -> str:
        """Upload the checkpoint to `owner/name[@branch]`. Returns the commit's hash."""
        from brainzoo.hub.remote import upload

        files = checkpoint.to_files(self.fitted)
        pushed = upload(
            files, hub_id, private=private, token=token, message=message, allow_training_data=allow_training_data
        )
        return str(pushed["commit"])

    def _evaluate_ranking(self, data: Dataset, encoder: str | None) -> RankScores:
        sentences, own = np.unique(data.table["text"], return_inverse=True)
        if len(sentences) < 2:
            raise BrainzooError("Ranking needs trials of two sentences or more.")
        if known := set(sentences) & set(self.labels):
            notify(f"{len(known)} of these {len(sentences)} sentences were trained on.")
        rows, similarities = self.fitted.similarities(data, sentences.tolist(), encoder)
        n_seen = self.fitted.count_seen(data)
        _notify_of_overlap(self.fitted, data, n_seen)
        lengths = np.array([len(sentence.split()) for sentence in sentences])
        return score_ranking(similarities, own[rows], lengths, data.groups[rows], data.strata[rows], n_seen)

    def _probabilities(self, data: Any) -> tuple[Dataset, np.ndarray]:
        data, fitted = self.fitted.load(data), self.fitted.recipe.montages.subjects
        if len(fitted) > 1 and not data.origin.name and (known := [each for each in data.subjects if each in fitted]):
            notify(f"The subjects {listing(known)} are taken to be those of that name in the training data.")
        rows, probabilities = self.fitted.probabilities(data)
        return data[rows], probabilities


def _notify_of_overlap(fitted: Fitted, data: Dataset, n_seen: int) -> None:
    if n_seen:
        notify(f"The decoder was trained on {n_seen} of these {len(data)} trials, so this is no test score.")
    known = [subject for subject in data.subjects if data.origin.identify(subject) in fitted.trained_on]
    own_subjects = {subject for each in fitted.history if not each.origin.name for subject in each.subjects}
    if (
        own_subjects
        and UNNAMED_SUBJECT in (*data.subjects, *own_subjects)
        and set(known) <= {UNNAMED_SUBJECT}
        and not data.origin.name
    ):
        notify("The decoder may have been trained on this person, since a name is missing. See --read subject=NAME.")
    elif known:
        notify(f"The decoder was trained on these subjects, so this is no score for new people: {listing(known)}.")
    namesakes = {subject for each in fitted.history for subject in each.subjects} & set(data.subjects) - set(known)
    if namesakes:
        notify(
            f"The decoder was trained on subjects named {listing(natural_order(namesakes))} in another dataset. "
            "These are taken to be other people."
        )


def create_model(model: str | Mapping[str, Any], **settings: Any) -> Decoder:
    """An unfitted decoder. `settings` are the architecture's arguments, keys of `training`, or whole sections."""
    return Decoder(RunConfig.resolve({"model": model}, settings))


def load_pretrained(name: str | os.PathLike[str], *, revision: str | None = None, token: str | None = None) -> Decoder:
    """Load a shipped checkpoint by name, a folder, or `owner/name[@revision]` from the Hub."""
    fitted = checkpoint.from_folder(catalogue.locate(name, revision, token))
    return Decoder(fitted.config, fitted)
