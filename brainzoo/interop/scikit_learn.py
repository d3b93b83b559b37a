"""Any architecture or checkpoint as a scikit-learn estimator."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d

from brainzoo.common.errors import BrainzooError, listing, notify
from brainzoo.common.names import as_name
from brainzoo.common.paths import as_path, exists
from brainzoo.data.dataset import Dataset
from brainzoo.data.table import UNNAMED_SUBJECT
from brainzoo.decoder import Decoder, create_model, load_pretrained
from brainzoo.experiments.new_person.calibration import means_auto
from brainzoo.experiments.new_person.choice import choose_decoder
from brainzoo.inference.encoding import centred_by_person, encode_each_window
from brainzoo.models.base.registry import CLASS_TASKS, architecture_of, is_architecture, unknown_model
from brainzoo.sources.arrays import DESCRIBING
from brainzoo.sources.load import load_dataset
from brainzoo.training.feature_maker import FeatureMaker, feature_maker


class _OnTrials(TransformerMixin, BaseEstimator):
    model: Any
    sfreq: float | None

    def _load(self, X: Any, subjects: Any = None) -> Dataset:
        return self._read(X) if subjects is None else _with_columns(self._read(X), subject=subjects)

    def _read(self, X: Any) -> Dataset:
        """scikit-learn's splitters turn whatever is no array into a list of its trials."""
        if isinstance(X, list) and X and isinstance(X[0], Dataset):
            return Dataset.rejoin(X)
        if isinstance(X, list) and X and hasattr(X[0], "get_data"):
            X = _rejoined_epochs(X)
        if isinstance(X, Dataset | str | os.PathLike) or hasattr(X, "get_data"):
            return load_dataset(X)
        if self.sfreq is None:
            raise BrainzooError(f"An array does not say its rate. Give {type(self).__name__}(..., sfreq=HZ).")
        return load_dataset(X, **{key: getattr(self, key) for key in DESCRIBING})

    def _pretrained(self) -> Decoder | None:
        """None for an architecture, which starts from scratch."""
        model = self.model
        if isinstance(model, Decoder):
            return model if model.is_fitted else None
        if isinstance(model, Mapping) or (isinstance(model, str) and is_architecture(model)):
            return None
        if not isinstance(model, str | os.PathLike):
            raise BrainzooError(f"A model is an architecture, a checkpoint or a Decoder, not {model!r:.60}.")
        if isinstance(model, str) and model.isidentifier() and not exists(as_path(model)):
            raise unknown_model(model, "auto")
        return load_pretrained(model)

    def _features(self, maker: FeatureMaker, data: Dataset) -> np.ndarray:
        rows, features = maker.features(data)
        return _for_every_trial(features, rows, data)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags


class Classifier(ClassifierMixin, _OnTrials):
    """Any architecture or checkpoint as a scikit-learn classifier of trials.

    Args:
        model: An architecture, which `fit` trains from scratch. Or a checkpoint or `Decoder`, which it fine-tunes. Or
            `auto`.
        sfreq: The rate in Hz. Only an array needs it.
        channels: The channels' names, for an array.
        channel_type: `eeg`, `hbo` or another type of channel, for an array.
        unit: The unit of an array's values, such as `uV`.
        tmin: The time of an array's first sample, in seconds from the event.
        **settings: As for `create_model`, or for `Decoder.finetune`. A search can set any of them, with `__` for a
            dot. `adapt` is as for `Decoder.predict`.

    Attributes:
        classes_: After `fit`, the labels in their own type.
        decoder_: After `fit`, the `Decoder`, which can be saved.
    """

    def __init__(
        self,
        model: Any,
        sfreq: float | None = None,
        channels: Any = None,
        *,
        channel_type: Any = None,
        unit: str | None = None,
        tmin: float | None = None,
        **settings: Any,
    ) -> None:
        self.model, self.sfreq, self.channels = model, sfreq, channels
        self.channel_type, self.unit, self.tmin = channel_type, unit, tmin
        self._settings = settings

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Give the arguments and settings, as scikit-learn needs them.

        Args:
            deep: It is ignored, since nothing is nested.

        Returns:
            Each value by its name.
        """
        return super().get_params(deep=False) | self._settings

    def set_params(self, **params: Any) -> Self:
        """Change arguments or settings. A misspelt one is reported by `fit`, since they depend on the model.

        Args:
            **params: The new values.

        Returns:
            This classifier.
        """
        own = super().get_params(deep=False)
        for key in params.keys() & own:
            setattr(self, key, params[key])
        self._settings = self._settings | {key: value for key, value in params.items() if key not in own}
        return self

    def fit(self, X: Any, y: Any = None, groups: Any = None, subjects: Any = None) -> Self:
        """Train or fine-tune the model.

        Args:
            X: An array `(trial, channel, time)`, MNE Epochs or a `Dataset`.
            y: The labels, of any type. Epochs and datasets may bring their own.
            groups: Trials with one value are kept together in its inner splits.
            subjects: Whose each trial is, for a model with a map or scaler for each person.

        Returns:
            This classifier.
        """
        data = self._load(X)
        columns = {key: value for key, value in {"group": groups, "subject": subjects}.items() if value is not None}
        if y is None and (data.labels == "").any():
            raise BrainzooError("A Classifier needs labels: fit(X, y). For features without any, use brainzoo.Encoder.")
        labels = column_or_1d(data.labels if y is None else y, warn=True)
        check_classification_targets(labels)
        if len(labels) != len(data):
            raise BrainzooError(f"There are {len(data)} trials, but {len(labels)} labels.")
        classes, targets = np.unique(labels, return_inverse=True)
        names = [as_name(each) for each in classes]
        if "" in names or len(set(names)) < len(names):  # such as '1' beside '1.0'
            names = [f"class {number}" for number in range(len(names))]
        trained = self._train(_with_columns(data, label=np.array(names)[targets], **columns))
        self.decoder_ = Decoder(trained.config, replace(trained.fitted, kept=None))  # or its pickle would hold trials
        self.classes_, self._columns = classes, [self.decoder_.labels.index(name) for name in names]
        return self

    def predict_proba(self, X: Any, subjects: Any = None) -> np.ndarray:
        """Give each class's probability.

        Args:
            X: An array `(trial, channel, time)`, MNE Epochs or a `Dataset`.
            subjects: Whose each trial is, for a model with a map or scaler for each person.

        Returns:
            An array `(trial, class)`, in the order of `classes_`.
        """
        data = self._new_trials(X, subjects)
        rows, probabilities = self.decoder_.fitted.adapting(self._settings.get("adapt", False)).probabilities(data)
        own = _for_every_trial(probabilities, rows, data)[:, self._columns].clip(min=1e-300)
        return own / own.sum(axis=1, keepdims=True)  # a checkpoint may know more classes than `fit` was given

    def predict(self, X: Any, subjects: Any = None) -> np.ndarray:
        """Label each trial.

        Args:
            X: An array `(trial, channel, time)`, MNE Epochs or a `Dataset`.
            subjects: Whose each trial is, for a model with a map or scaler for each person.

        Returns:
            The labels, of the type that `fit` was given.
        """
        probabilities = self.predict_proba(X, subjects)
        return self.classes_[probabilities.argmax(axis=1)]

    def transform(self, X: Any, subjects: Any = None) -> np.ndarray:
        """Give the features that the fitted model's head is given.

        Args:
            X: An array `(trial, channel, time)`, MNE Epochs or a `Dataset`.
            subjects: Whose each trial is, for a model with a map or scaler for each person.

        Returns:
            An array `(trial, feature)`.
        """
        data = self._new_trials(X, subjects)
        return self._features(feature_maker(self.decoder_.fitted), data)

    def _new_trials(self, X: Any, subjects: Any) -> Dataset:
        check_is_fitted(self)
        data, fitted = self._load(X, subjects), self.decoder_.fitted
        is_personal = architecture_of(fitted.config.model).aligns_subjects and len(fitted.recipe.montages.subjects) > 1
        if is_personal and data.subjects == (UNNAMED_SUBJECT,):
            notify(
                "These trials name no subject, so they get the map for a new person. For people of the fit, give "
                "`subjects`, or Epochs with a metadata column 'subject'."
            )
        return data

    def _train(self, data: Dataset) -> Decoder:
        settings = {
            key.replace("__", "."): value.item() if isinstance(value, np.generic) else value
            for key, value in self._settings.items()
            if key != "adapt"
        }
        if means_auto(self.model):
            return choose_decoder(data, **settings).decoder
        if (start := self._pretrained()) is not None:
            if "recipe" in settings:
                raise BrainzooError("A checkpoint brings its own recipe. Filter the trials beforehand, if need be.")
            decoder = start
        elif isinstance(self.model, Decoder):
            config = self.model.config
            decoder = Decoder(config.resolve(config.plain(), settings))
        else:
            decoder = create_model(self.model, **settings)
        if decoder.task not in CLASS_TASKS and not (start and decoder.task == "forecast"):
            raise BrainzooError(f"This model's task is '{decoder.task}', so it is no classifier.")
        return decoder.finetune(data, **settings) if start else decoder.fit(data)


class Encoder(_OnTrials):
    """A scikit-learn transformer from trials to a checkpoint's features. It uses no label, and changes no weight.

    Args:
        model: A checkpoint, or a fitted `Decoder`.
        sfreq: The rate in Hz. Only an array needs it.
        channels: The channels' names, for an array.
        channel_type: `eeg`, `hbo` or another type of channel, for an array.
        unit: The unit of an array's values, such as `uV`.
        tmin: The time of an array's first sample, in seconds from the event.
        per_channel: For `channel_net`: put each channel's features side by side, in place of the regions'.
        centred: Subtract each person's mean over the trials that `transform` is given.
    """

    per_channel = centred = False  # for one that an earlier release pickled

    def __init__(
        self,
        model: Any,
        sfreq: float | None = None,
        channels: Any = None,
        *,
        channel_type: Any = None,
        unit: str | None = None,
        tmin: float | None = None,
        per_channel: bool = False,
        centred: bool = False,
    ) -> None:
        self.model, self.sfreq, self.channels = model, sfreq, channels
        self.channel_type, self.unit, self.tmin = channel_type, unit, tmin
        self.per_channel, self.centred = per_channel, centred

    def fit(self, X: Any, y: Any = None) -> Self:
        """Let an encoder for any cap take its scale from the training trials. `channel_net` takes nothing from them.

        Args:
            X: An array `(trial, channel, time)`, MNE Epochs or a `Dataset`.
            y: It is ignored.

        Returns:
            This transformer.
        """
        if means_auto(self.model) or (pretrained := self._pretrained()) is None:
            raise BrainzooError(
                f"An Encoder needs a checkpoint, and {self.model!r:.60} has no weights. A Classifier trains it, "
                "and is then a transformer too."
            )
        if self.per_channel and not pretrained.fitted.encodes_windows:
            raise BrainzooError("Only an encoder of the architecture channel_net has features per channel.")
        self.source_ = pretrained.fitted
        self.maker_ = None if self.source_.encodes_windows else feature_maker(self.source_, self._load(X))
        return self

    def transform(self, X: Any, subjects: Any = None) -> np.ndarray:
        """Give the checkpoint's features.

        Args:
            X: An array `(trial, channel, time)`, MNE Epochs or a `Dataset`.
            subjects: Whose each trial is, for `centred`. Epochs and datasets may bring their own.

        Returns:
            An array `(trial, feature)`.
        """
        check_is_fitted(self)
        data = self._load(X, subjects)
        if self.maker_ is None:
            rows, features = encode_each_window(self.source_, data, self.per_channel)
            features = _for_every_trial(features.reshape(len(rows), -1), rows, data)
        else:
            features = self._features(self.maker_, data)
        return centred_by_person(features, data.identities) if self.centred else features


def _with_columns(data: Dataset, **columns: Any) -> Dataset:
    """A recording is one subject's, so an array of several people's trials is parted anew."""
    if "subject" in columns and len(data.recordings) == 1:
        table = data.with_columns(**columns).table
        parted = Dataset.from_recording(data.recordings[0].take(data.item_of_row), **table)
        return replace(parted, periods=data.periods, window=data.window, origin=data.origin)
    return data.with_columns(**columns)


def _rejoined_epochs(parts: list[Any]) -> Any:
    import mne
    import pandas as pd

    first, events = parts[0], np.concatenate([each.events for each in parts])
    if len(set(events[:, 0])) < len(events):  # a bootstrap draws some twice, which MNE refuses
        events[:, 0] = np.arange(len(events))
    return mne.EpochsArray(
        np.concatenate([each.get_data(verbose="error") for each in parts]),
        first.info,
        events,
        first.tmin,
        {name: code for each in parts for name, code in each.event_id.items()},
        proj=False,
        on_missing="ignore",
        metadata=None if first.metadata is None else pd.concat([each.metadata for each in parts]),
        raw_sfreq=getattr(first, "_raw_sfreq", None),
        verbose="error",
    )


def _for_every_trial(values: np.ndarray, rows: np.ndarray, data: Dataset) -> np.ndarray:
    if len(rows) < len(data):
        raise BrainzooError(
            f"{len(data) - len(rows)} events are too near an end of their recording to give a trial, and scikit-learn "
            f"needs an answer for each. Leave out the rows {listing(sorted(set(range(len(data))) - set(rows)))}."
        )
    return values
