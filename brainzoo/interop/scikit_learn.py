"""Any architecture or checkpoint as a scikit-learn estimator."""

from contextlib import suppress
from typing import Any, Self

import numpy as np
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d

from brainzoo.common.errors import BrainzooError, without_notices
from brainzoo.common.names import as_name
from brainzoo.data.dataset import Dataset
from brainzoo.data.targets import CLASSIFY, REGRESS, names_for, with_task_decided, with_values
from brainzoo.experiments.new_person.calibration import means_auto
from brainzoo.inference.encoding import centred_by_person, encode_each_window
from brainzoo.interop.on_trials import OnTrials, for_every_trial
from brainzoo.interop.supervised import Supervised
from brainzoo.models.base.registry import CLASS_TASKS
from brainzoo.training.feature_maker import feature_maker

_ENOUGH_FOR_A_WIDTH = 3  # events, of which the first may be too early to give a trial


class Classifier(ClassifierMixin, Supervised):
    """Any architecture or checkpoint as a scikit-learn classifier of trials.

    Args:
        model: An architecture, which `fit` trains from scratch. Or a checkpoint or `Decoder`, which it fine-tunes. Or
            `auto`.
        sfreq: The rate in Hz. Only an array needs it.
        channels: The channels' names, for an array.
        channel_type: `eeg`, `hbo` or another type of channel, for an array.
        unit: The unit of an array's values, such as `uV`.
        tmin: The time of an array's first sample, in seconds from the event.
        random_state: The seed, or a NumPy `RandomState` to draw it from. Without one it is 0.
        **settings: As for `create_model`, or for `Decoder.finetune`. A search can set any of them, with `__` for a
            dot. `adapt` is as for `Decoder.predict`.

    Attributes:
        classes_: After `fit`, the labels in their own type.
        decoder_: After `fit`, the `Decoder`, which can be saved.
        n_features_in_: After `fit`, the number of channels.
    """

    _tasks = CLASS_TASKS

    def fit(self, X: Any, y: Any = None, groups: Any = None, subjects: Any = None, sample_weight: Any = None) -> Self:
        """Train or fine-tune the model.

        Args:
            X: An array `(trial, channel, time)`, MNE Epochs or a `Dataset`.
            y: The labels, of any type. Epochs and datasets may bring their own.
            groups: Trials with one value are kept together in its inner splits.
            subjects: Whose each trial is, for a model with a map or scaler for each person.
            sample_weight: How much each trial counts. Trials are repeated in proportion, so the fit takes longer.

        Returns:
            This classifier.
        """
        data = with_task_decided(self._load(X), CLASSIFY)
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
        self._fit(data.with_columns(label=np.array(names)[targets]), groups, subjects, sample_weight)
        known = self.decoder_.labels  # a class whose trials all weigh nothing is not among them
        self.classes_, self._columns = classes, [known.index(name) if name in known else -1 for name in names]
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
        own = np.pad(for_every_trial(probabilities, rows, data), ((0, 0), (0, 1)))[:, self._columns].clip(min=1e-300)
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


class Regressor(RegressorMixin, Supervised):
    """An architecture or checkpoint as a scikit-learn regressor of trials, for one target or several.

    Args:
        model: As for `Classifier`.
        sfreq: The rate in Hz. Only an array needs it.
        channels: The channels' names, for an array.
        channel_type: `eeg`, `hbo` or another type of channel, for an array.
        unit: The unit of an array's values, such as `uV`.
        tmin: The time of an array's first sample, in seconds from the event.
        random_state: As for `Classifier`.
        **settings: As for `Classifier`, without `adapt`.

    Attributes:
        decoder_: After `fit`, the `Decoder`, which can be saved.
        n_features_in_: After `fit`, the number of channels.
    """

    _tasks = (CLASSIFY, REGRESS)

    def fit(self, X: Any, y: Any = None, groups: Any = None, subjects: Any = None, sample_weight: Any = None) -> Self:
        """Train or fine-tune the model.

        Args:
            X: An array `(trial, channel, time)`, MNE Epochs or a `Dataset`.
            y: A number for each trial, or an array or table `(trial, target)`. A dataset may bring its own.
            groups: Trials with one value are kept together in its inner splits.
            subjects: Whose each trial is.
            sample_weight: How much each trial counts. Trials are repeated in proportion, so the fit takes longer.

        Returns:
            This regressor.
        """
        if self._settings.get("adapt"):
            raise BrainzooError("Only a classifier adapts without labels.")
        data = self._load(X)
        if y is None and (data.labels == "").any():
            raise BrainzooError("A Regressor needs a number for each trial: fit(X, y).")
        data = with_task_decided(data, REGRESS) if y is None else _with_targets(data, y)
        self._fit(data, groups, subjects, sample_weight)
        self._is_flat = len(data.origin.targets) == 1 and np.ndim(y) < 2
        return self

    def predict(self, X: Any, subjects: Any = None) -> np.ndarray:
        """Give each trial's numbers.

        Args:
            X: An array `(trial, channel, time)`, MNE Epochs or a `Dataset`.
            subjects: Whose each trial is.

        Returns:
            An array with the dimensions of the `y` that `fit` was given.
        """
        data = self._new_trials(X, subjects)
        trials, values = self.decoder_.fitted.values(data)
        return for_every_trial(values[:, 0] if self._is_flat else values, trials.table["row"], data)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


class Encoder(OnTrials):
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
        self.source_, self.maker_, self._n_features_out = pretrained.fitted, None, 0
        if not self.source_.encodes_windows:
            self._count_channels(data := self._load(X))
            self.maker_ = feature_maker(self.source_, data)
            return self
        with suppress(BrainzooError), without_notices():  # it needs no trials, except to name its features
            self._count_channels(data := self._load(X))
            first = data[:_ENOUGH_FOR_A_WIDTH]
            self._n_features_out = encode_each_window(self.source_, first, self.per_channel)[1][0].size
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
            features = for_every_trial(features.reshape(len(rows), -1), rows, data)
        else:
            features = self._features(self.maker_, data)
        return centred_by_person(features, data.identities) if self.centred else features

    def _width(self) -> int:
        return self.maker_.width() if self.maker_ else self._n_features_out


def _with_targets(data: Dataset, y: Any) -> Dataset:
    try:
        values = np.asarray(y, float)
    except (TypeError, ValueError) as error:
        raise BrainzooError("A Regressor needs numbers as targets. For classes, use brainzoo.Classifier.") from error
    if values.ndim not in (1, 2) or len(values) != len(data) or not values.size:
        raise BrainzooError(f"There are {len(data)} trials, but the targets have the shape {values.shape}.")
    if not np.isfinite(values).all():
        raise BrainzooError("Some targets are missing or infinite. Leave those trials out.")
    values = values.reshape(len(data), -1)
    names = [
        each
        for each in dict.fromkeys(getattr(y, "columns", [getattr(y, "name", "")]))
        if isinstance(each, str) and each
    ]
    return with_values(data, values, names if len(names) == values.shape[1] else names_for(values.shape[1]))
