"""The object that users hold: recipe, architecture, weights, channels and labels."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from brainzoo.common.errors import BrainzooError, notify
from brainzoo.common.paths import as_path, exists
from brainzoo.data.channels import Channels
from brainzoo.data.dataset import Dataset
from brainzoo.data.sentence_controls import sentence_hashes
from brainzoo.data.stretches import whole_recordings
from brainzoo.hub import catalogue, checkpoint, folder, kept_trials
from brainzoo.hub.outside.names import find_outside
from brainzoo.inference import sliding
from brainzoo.inference.design_checks import fit_checked, flaws_of_test, score_checked
from brainzoo.inference.encoding import centred_by_person
from brainzoo.inference.evidence import GROUP, Repeats
from brainzoo.inference.pooling import PER_TRIAL
from brainzoo.inference.repeat_scores import RepeatScores
from brainzoo.inference.sentence_scores import has_new_sentences
from brainzoo.inference.tasks import USES, require_known_labels, use_of
from brainzoo.metrics.detection import THRESHOLD, DetectionScores
from brainzoo.models.base.backends import NeuralBackend
from brainzoo.models.base.registry import CLASS_TASKS, core_of
from brainzoo.models.base.sentence_fit import writer_of
from brainzoo.preprocess.cutting import reusing_cuts
from brainzoo.sources.load import is_paths, load_dataset
from brainzoo.sources.opening.arrays import DESCRIBING
from brainzoo.training.adding import finished, with_more_trials
from brainzoo.training.config import RunConfig
from brainzoo.training.finetune import finetune
from brainzoo.training.fitted import Fitted
from brainzoo.training.held_out import HeldOut
from brainzoo.training.journal import Journal
from brainzoo.training.tuning.labels import NO_LABELS, config_for, for_tuning, is_unlabelled

if TYPE_CHECKING:
    from brainzoo.inference import forecasts
    from brainzoo.inference.torch_module import PretrainedModule


class Decoder:
    """A model together with its preprocessing, its channels and its labels.

    Make one with `create_model` or `load_pretrained`. Its methods take whatever `load_dataset` takes.

    Args:
        config: Every setting that decides how it is trained.
        fitted: What training produced, if it has been trained.
    """

    def __init__(self, config: RunConfig, fitted: Fitted | None = None) -> None:
        self.config, self._fitted = config, fitted

    def __repr__(self) -> str:
        outputs = f"{len(self.labels)} classes" if self._fitted and self.task in CLASS_TASKS else self.task
        state = f"{outputs}, {len(self.channels)} channels" if self._fitted else "not fitted"
        state = "an encoder for any cap" if self._fitted and self._fitted.is_encoder else state
        state = f"{outputs} on any cap" if self._fitted and self._fitted.knows_any_cap else state
        # MOABB keys its stored results by this text, so two decoders that differ must not share it.
        return f"<Decoder {self.config.model['name']}: {state}, id {checkpoint.identity(self.config, self._fitted)}>"

    def __sklearn_clone__(self) -> Decoder:
        """It is never changed in place but by `fit`, so a `Classifier` that holds one can share its weights."""
        return Decoder(self.config, self._fitted)

    def __sklearn_tags__(self) -> Any:
        raise BrainzooError("A Decoder is no scikit-learn estimator. Use brainzoo.Classifier(model, sfreq=...).")

    def score(self, data: Any, y: Any = None) -> float:
        """Give the accuracy alone. `evaluate` gives it beside its chance level and control.

        Args:
            data: Anything that `load_dataset` takes.
            y: The labels, where `data` is an array.

        Returns:
            The share of trials that it labels rightly.
        """
        labelled = data if y is None else load_dataset(data, y, **self.fitted.of_arrays)
        scores = self.evaluate(labelled)
        if not hasattr(scores, "accuracy"):
            raise BrainzooError(
                f"A {'regressor' if self.task == 'regress' else 'forecaster'} has no accuracy. Use `evaluate`."
            )
        return float(scores.accuracy)

    @property
    def is_fitted(self) -> bool:
        """Whether it has weights."""
        return self._fitted is not None

    @property
    def fitted(self) -> Fitted:
        """All that its checkpoint holds."""
        if self._fitted is None:
            raise BrainzooError("This decoder has no weights yet. Call fit(data), or use load_pretrained.")
        return self._fitted

    @property
    def task(self) -> str:
        """What it does: `classify`, `regress`, `embed`, `text` or `forecast`."""
        return self.config.does

    @property
    def labels(self) -> tuple[str, ...]:
        """The classes, in the order of `predict_proba`'s columns. For a regressor, the names of its targets."""
        return self.fitted.labels

    @property
    def channels(self) -> Channels:
        """The channels that it takes."""
        return self.fitted.recipe.montages.channels

    @property
    def sfreq(self) -> float:
        """The rate in Hz that it brings trials to."""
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

    def fit(self, data: Any, y: Any = None, *, journal: Journal | None = None, **details: Any) -> Self:
        """Train from scratch, in place of any weights this decoder has.

        Args:
            data: Anything that `load_dataset` takes.
            y: The labels, where `data` is an array.
            journal: Where a run logs its metrics and saves its state. The commands set it.
            **details: As for `load_dataset`. After `fit(X, y, sfreq=...)`, the other methods take such arrays too.

        Returns:
            This decoder.
        """
        is_whole = USES[self.task].reads_whole and is_paths(data)
        of_arrays = {key: details[key] for key in DESCRIBING if key in details and isinstance(data, np.ndarray)}
        data = self.config.decided(load_dataset(data, y, **{"whole": is_whole or None, **details}))
        self._fitted = replace(fit_checked(None, self.config, data, journal or Journal()), of_arrays=of_arrays)
        self.config = self._fitted.config
        return self

    def finetune(self, data: Any, *, labels: str = "auto", journal: Journal | None = None, **settings: Any) -> Decoder:
        """Fit a copy of this decoder to a new person. This one is left as it is.

        A forecaster becomes a classifier. Where there are no labels, or `labels` is `none`, it goes on forecasting. A
        checkpoint that knows a task on any cap then settles on the person's trials.

        Args:
            data: The person's calibration trials. All of them are learnt from.
            labels: Whether the labels of `data` are the decoder's (`same`) or need a new head (`new`). With `auto`,
                their names decide.
            journal: Where a run logs its metrics and saves its state. The commands set it.
            **settings: `seed`, `folds`, `class_weights`, `task`, `align={...}`, `tune={...}`, or keys of `tune` such as
                `epochs`. For a forecaster that becomes a classifier, also how many `layers` to copy, and whether they
                stay `frozen`.

        Returns:
            The new decoder.
        """
        data = self.load_for_finetuning(data, labels)
        config = config_for(self.config, data, labels).for_finetuning(settings)
        data = for_tuning(self.fitted, config, data, labels)
        if self.fitted.kept and set(data.subjects) <= set(self.fitted.history[-1].subjects):
            notify("This is a person's decoder, which may now forget its earlier trials. --add keeps all of them.")
        with reusing_cuts():
            tuned = finetune(self.fitted, data, config, labels, journal or Journal(), calibrates=True)
            return Decoder(tuned.config, finished(tuned, data, self.fitted, config, labels))

    def add_trials(self, data: Any, *, journal: Journal | None = None) -> Decoder:
        """Make a person's decoder anew from its earlier trials and these. This one is left as it is.

        Args:
            data: More labelled trials of the same person, from any day.
            journal: Where a run logs its metrics and saves its state. The commands set it.

        Returns:
            The new decoder.
        """
        grown = with_more_trials(self.fitted, self.fitted.load(data), journal or Journal())
        return Decoder(grown.config, grown)

    def with_calibrated_probabilities(self, data: Any) -> Decoder:
        """Make the probabilities as sure as they deserve to be on `data`. No label changes.

        Args:
            data: Labelled trials. Only those that it was not trained on are used, such as those that `finetune` tested
                on.

        Returns:
            A new decoder.
        """
        data = self.unseen(data)
        require_known_labels(self.fitted, data, "Calibrating probabilities")
        trials, probabilities = use_of(replace(self.fitted, temperature=1.0)).probabilities(data)
        targets = np.array([self.labels.index(label) for label in trials.labels])
        temperature = HeldOut(targets, probabilities).temperature(self.config.training.balances(targets))
        tempered = replace(self.fitted, temperature=temperature)
        return Decoder(self.config, tempered.with_last(n_tempered=len(trials)))

    def load_for_finetuning(self, source: Any, labels: str = "auto") -> Dataset:
        """Read data as `finetune` would.

        Args:
            source: Anything that `load_dataset` takes.
            labels: As for `finetune`.

        Returns:
            Trials, or whole recordings for a forecaster that is to go on without labels.
        """
        is_forecaster = self.task == "forecast"
        data = self.fitted.load(source, whole=is_forecaster and labels == NO_LABELS, labels=labels)
        return whole_recordings(data) if is_forecaster and is_unlabelled(data, labels) else data

    def predict(self, data: Any, *, per: str = PER_TRIAL, adapt: bool | str = False, **generation: Any) -> np.ndarray:
        """Decode each trial.

        Args:
            data: Anything that `load_dataset` takes.
            per: `recording`, `person`, `group` or a column of the events gives one label for each of those, in place
                of one for each trial.
            adapt: `True` first settles on each session without its labels, as another day calls for. With `past`, each
                answer rests on that trial and the earlier ones, as on a stream.
            **generation: The other options of `predict_table`, such as `step`, `choose` or `beams`.

        Returns:
            A label, a number, a text or a forecast for each trial, in the order of `data`.
        """
        return use_of(self.fitted).answers(self.predict_table(data, per=per, adapt=adapt, **generation))

    def predict_proba(self, data: Any, *, adapt: bool | str = False) -> np.ndarray:
        """Give each class's probability.

        Args:
            data: Anything that `load_dataset` takes.
            adapt: As for `predict`.

        Returns:
            An array `(trial, class)`, with columns in the order of `labels`.
        """
        return use_of(self.fitted.adapting(adapt)).probabilities(data)[1]

    def predict_table(
        self,
        data: Any,
        *,
        context: bool = True,
        per: str = PER_TRIAL,
        step: float | None = None,
        adapt: bool | str = False,
        **generation: Any,
    ) -> list[dict[str, Any]]:
        """Decode each trial, and say which trial it was. An event too near an end of its recording gives no row.

        Args:
            data: Anything that `load_dataset` takes.
            context: Whether a decoder that writes text is given the data's column `context`.
            per: `recording` or `person` gives a row for each of those, from the mean probabilities of its `n_trials`.
                A recording without events is then cut into trials end to end. `group`, or the name of a column of the
                events, gives a row for each of its values, from the summed evidence of those repeats.
            step: Ignore all events, and give a row every so many seconds, as `slide` does.
            adapt: As for `predict`.
            **generation: For a decoder that writes text: `beams`, `max_tokens` and `candidates`. With `step`:
                `threshold`. For repeats: `choose`, `symbols`, `target` and `sure`, as in `evaluate_repeats`.

        Returns:
            A dict for each trial, with its label and probability or its text, its `subject`, `run` and `onset`, and
            the other columns of its event.
        """
        return use_of(self.fitted.adapting(adapt)).table(data, context, per, step, generation)

    def slide(
        self, data: Any, step: float, *, threshold: float = THRESHOLD, adapt: bool | str = False
    ) -> list[sliding.Trace]:
        """Decode without cues: slide the decoder's own window over whole recordings, whatever events they have.

        Args:
            data: Continuous recordings, as `load_dataset` takes them.
            step: The seconds from one window to the next.
            threshold: The smoothed probability at which a class other than rest is given as an answer.
            adapt: As for `predict`.

        Returns:
            For each recording, its windows' `onsets`, `probabilities` and `answers`.
        """
        return sliding.slide(self.fitted.adapting(adapt), self.fitted.load(data, whole=True), step, threshold)

    def rank(self, data: Any, sentences: Sequence[str], *, encoder: str | None = None) -> np.ndarray:
        """Say how well each of any sentences suits each trial. The decoder must be one that embeds.

        Args:
            data: Anything that `load_dataset` takes.
            sentences: The sentences to compare. They need not have been seen in training.
            encoder: A local copy of the decoder's sentence encoder.

        Returns:
            An array `(trial, sentence)` of cosine similarities.
        """
        if isinstance(sentences, str) or not len(sentences):
            raise BrainzooError("There must be a list of sentences to rank.")
        return self.fitted.similarities(self.fitted.load(data), sentences, encoder)[1]

    def forecast(self, data: Any) -> list[forecasts.Trace]:
        """Run a forecaster along whole recordings.

        Args:
            data: Anything that `load_dataset` takes.

        Returns:
            For each recording, the forecast at every sample, beside the truth and the baselines.
        """
        from brainzoo.inference import forecasts

        return forecasts.traces(self.fitted, self.fitted.load(data, whole=True))

    def encode(
        self, data: Any, *, per_pair: bool = False, per_channel: bool = False, centred: bool = False
    ) -> np.ndarray:
        """Give the features that the model's head is given.

        Where the data has no trials, `channel_net` and a forecaster take consecutive windows.

        Args:
            data: Anything that `load_dataset` takes.
            per_pair: Keep each optode pair apart. An encoder for any fNIRS cap otherwise pools over the pairs.
            per_channel: Keep each channel apart. `channel_net` otherwise pools them into regions of the head.
            centred: Subtract each person's mean over these trials. That removes what differs between people.

        Returns:
            An array `(trial, feature)`, or `(trial, channel, feature)` with `per_channel` or `per_pair`.
        """
        return self.encode_table(data, per_pair=per_pair, per_channel=per_channel, centred=centred)["features"]

    def encode_table(
        self, data: Any, *, per_pair: bool = False, per_channel: bool = False, centred: bool = False
    ) -> dict[str, np.ndarray]:
        """Give the features of `encode`, and say which trial each row is.

        Args:
            data: Anything that `load_dataset` takes.
            per_pair: As for `encode`.
            per_channel: As for `encode`.
            centred: As for `encode`.

        Returns:
            The columns `features`, `subject`, `run`, `group`, `label` and `onset`. Rows with one `group` belong on one
            side of any split.
        """
        features, rows, onsets = use_of(self.fitted).encode(data, per_pair or per_channel)
        table = {name: rows.table[name] for name in ("subject", "run", "group", "label")}
        features = centred_by_person(features, rows.identities) if centred else features
        return {"features": features, **table, "onset": onsets}

    def as_module(self, data: Any = None, *, outputs: int | None = None) -> PretrainedModule:
        """Copy the network, for a training loop of your own.

        Args:
            data: Training trials, from which an encoder takes the cap, the window and the scale. Their labels are
                unused.
            outputs: Put a new linear head for this many classes on the features. Otherwise a classifier keeps its own
                head, and an encoder gives its features.

        Returns:
            A torch module, whose `prepare(data)` gives the trials that it takes.
        """
        from brainzoo.inference.torch_module import PretrainedModule
        from brainzoo.training.feature_maker import feature_maker

        training = None if data is None else self.fitted.load(data)
        keeps_head = outputs is None and self.task in CLASS_TASKS and not self.fitted.is_encoder
        classes = self.labels if keeps_head else () if training is None else training.classes
        return PretrainedModule(feature_maker(self.fitted, training), outputs, classes, keeps_head)

    def evaluate(
        self,
        data: Any,
        *,
        encoder: str | None = None,
        bertscore: str | None = None,
        adapt: bool | str = False,
        **generation: Any,
    ) -> Any:
        """Score the decoder, beside its chance level and its control.

        A decoder that embeds sentences is scored by ranking, where the sentences are not its classes. One that writes
        text is scored under five conditions. A forecaster is scored by its error, beside its baselines'.

        Args:
            data: Trials with their labels or sentences.
            encoder: A local copy of the decoder's sentence encoder.
            bertscore: The model for BERTScore, as a Hub id or a folder.
            adapt: As for `predict`.
            **generation: For a decoder that writes text: `beams` and `max_tokens`.

        Returns:
            The scores, as attributes or by key: `accuracy`, `interval`, `chance`, `permuted` and more.
        """
        data = use_of(self.fitted).load_for_scoring(data)
        return score_checked(self.fitted.adapting(adapt), data, None, encoder, bertscore, generation)

    def evaluate_sliding(
        self, data: Any, step: float, *, threshold: float = THRESHOLD, adapt: bool | str = False
    ) -> DetectionScores:
        """Score the answers of `slide` against the recordings' events, which the decoder does not see.

        Args:
            data: Continuous recordings with all of their labelled events.
            step: The seconds from one window to the next.
            threshold: As for `slide`.
            adapt: As for `predict`.

        Returns:
            The share of `hits` beside its `chance`, their `delay`, and the `false_alarms_per_minute`.
        """
        fitted = self.fitted.adapting(adapt)
        return sliding.score_sliding(fitted, use_of(fitted).load_for_scoring(data), step, threshold)

    def evaluate_repeats(
        self, data: Any, *, per: str = GROUP, adapt: bool | str = False, **options: Any
    ) -> RepeatScores:
        """Score answers whose evidence adds up over repeats, against the number of those.

        Args:
            data: Labelled trials.
            per: `group`, or the column of the events whose value the trials of one answer share.
            adapt: As for `predict`.
            **options: `sure` also scores stopping as soon as an answer has that probability. For a speller, `choose`
                names the column that says what flashed, `symbols` maps its values to what they light up, and `target`
                names the class of an attended flash.

        Returns:
            The `chance`, and a `curve` with the `accuracy`, `seconds` and `bits_per_minute` for each number of repeats.
        """
        repeats, use = Repeats.parse({**options, "per": per}), use_of(self.fitted.adapting(adapt))
        data = use.load_for_scoring(data)
        return use.score_repeats(data, repeats).model_copy(update={"flaws": flaws_of_test(self.fitted, data)})

    def unseen(self, data: Any) -> Dataset:
        """Leave out what the decoder was trained on.

        Args:
            data: Anything that `load_dataset` takes.

        Returns:
            The groups of `data` that hold no such trial, and no such sentence that would be scored. For a checkpoint
            that knows a task on any cap, the people whom it never met.
        """
        data = use_of(self.fitted).load_for_scoring(data)
        if self.fitted.knows_any_cap and len(new := self.fitted.of_new_people(data)):
            return new
        is_seen = np.isin(data.fingerprints(), self.fitted.seen)
        if has_new_sentences(self.fitted, data):
            is_seen |= np.isin(sentence_hashes(data.table["text"]), self.fitted.seen)
        rest = data[~np.isin(data.groups, data.groups[is_seen])]
        if not len(rest):
            raise BrainzooError("The decoder was trained on every group of these trials.")
        return rest

    def save_pretrained(
        self, path: str | os.PathLike[str], *, overwrite: bool = True, with_trials: bool | None = None
    ) -> Path:
        """Write the checkpoint. The folder gets all of its files or none.

        Args:
            path: The folder. Its name becomes the title of the checkpoint's card.
            overwrite: Whether a checkpoint that is there may be replaced. Other files never are.
            with_trials: Also write a person's calibration trials, which `add_trials` needs. By default that is done
                only where the folder held such trials.

        Returns:
            The folder's path.
        """
        destination = as_path(path)
        files = checkpoint.to_files(self.fitted, folder.name_of(destination))
        if with_trials or (with_trials is None and self.fitted.kept and exists(destination / folder.TRIALS_FILE)):
            files |= kept_trials.to_file(self.fitted)
        folder.write_files(destination, files, overwrite)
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
        """Upload the checkpoint to the Hugging Face Hub.

        Args:
            hub_id: Where to, as `owner/name[@branch]`.
            private: Push only to a private repository.
            token: A Hub token with write access, in place of the one that you logged in with.
            message: The commit's message.
            allow_training_data: Push a model even though it stores people's trials.

        Returns:
            The commit's hash.
        """
        from brainzoo.hub.remote import upload

        files = checkpoint.to_files(self.fitted, hub_id)
        pushed = upload(
            files, hub_id, private=private, token=token, message=message, allow_training_data=allow_training_data
        )
        return str(pushed["commit"])


def create_model(model: str | Mapping[str, Any], **settings: Any) -> Decoder:
    """Make a decoder that has no weights yet.

    Args:
        model: The name of an architecture, or a mapping of `name` and its arguments.
        **settings: The architecture's arguments, keys of `training` such as `epochs`, or whole sections of a config
            such as `recipe`.

    Returns:
        A decoder, which `fit` trains.

    Examples:
        >>> decoder = brainzoo.create_model("eegnet", dropout=0.5, epochs=50)
    """
    return Decoder(RunConfig.resolve({"model": model}, settings))


def load_pretrained(
    name: str | os.PathLike[str],
    *,
    revision: str | None = None,
    token: str | None = None,
    lm: str | os.PathLike[str] | None = None,
    encoder: str | os.PathLike[str] | None = None,
) -> Decoder:
    """Load a checkpoint.

    Other people's weights, such as `eegsym.imagery_8ch`, are fetched on first use, or read from `NAME:PATH`.
    `flicker:13,17,21` is a decoder of flicker at those frequencies.

    Args:
        name: A folder, the name of a shipped checkpoint, or `owner/name[@revision]` on the Hub.
        revision: A branch, tag or commit on the Hub.
        token: A Hub token, in place of the one that you logged in with.
        lm: A local copy of the language model that the checkpoint names. Another model is refused.
        encoder: A local copy of the sentence encoder that it names.

    Returns:
        The decoder, ready to predict or to be fine-tuned.

    Examples:
        >>> encoder = brainzoo.load_pretrained("few_trial.general_eeg_2")
    """
    outside = find_outside(name, revision)
    fitted = outside.load(token) if outside else checkpoint.from_folder(catalogue.locate(name, revision, token))
    copies = {key: os.fspath(path) for key, path in {"lm": lm, "encoder": encoder}.items() if path is not None}
    core = core_of(fitted.config.model)
    for key in copies.keys() - core.keys():
        raise BrainzooError(f"--{key} does not apply: '{core['name']}' has no such model.")
    fitted.backend.copies = copies
    if lm is not None and (writer := writer_of(fitted.backend)):
        writer.prompter()  # now, and not after the data has been read
    return Decoder(fitted.config, fitted)
