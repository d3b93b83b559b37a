"""What the classifier and the regressor share: their settings, their training and their features."""

from dataclasses import replace
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted, check_random_state

from brainzoo.common.errors import BrainzooError, notify
from brainzoo.data.dataset import Dataset
from brainzoo.data.table import UNNAMED_SUBJECT
from brainzoo.data.targets import REGRESS, decided_already
from brainzoo.decoder import Decoder, create_model
from brainzoo.experiments.new_person.calibration import means_auto
from brainzoo.experiments.new_person.choice import choose_decoder
from brainzoo.interop.on_trials import OnTrials, with_columns
from brainzoo.interop.sample_weights import repeated, repeats_for
from brainzoo.models.base.registry import architecture_of
from brainzoo.training.feature_maker import feature_maker


class Supervised(OnTrials):
    random_state: Any = None  # for one that an earlier release pickled
    _tasks: tuple[str, ...]  # those of the models that it can wrap

    def __init__(
        self,
        model: Any,
        sfreq: float | None = None,
        channels: Any = None,
        *,
        channel_type: Any = None,
        unit: str | None = None,
        tmin: float | None = None,
        random_state: Any = None,
        **settings: Any,
    ) -> None:
        self.model, self.sfreq, self.channels = model, sfreq, channels
        self.channel_type, self.unit, self.tmin = channel_type, unit, tmin
        self.random_state, self._settings = random_state, settings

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
            This estimator.
        """
        own = super().get_params(deep=False)
        for key in params.keys() & own:
            setattr(self, key, params[key])
        self._settings = self._settings | {key: value for key, value in params.items() if key not in own}
        return self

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

    def _width(self) -> int:
        return feature_maker(self.decoder_.fitted).width()

    def _fit(self, data: Dataset, groups: Any, subjects: Any, sample_weight: Any) -> None:
        columns = {key: value for key, value in {"group": groups, "subject": subjects}.items() if value is not None}
        data = with_columns(data, **columns)
        repeats, implied = repeats_for(1 if sample_weight is None else sample_weight, len(data)), self._seed()
        if data.origin.targets:
            implied["task"] = REGRESS
        elif repeats.max() > 1:
            implied["class_weights"] = "none"  # which would undo the user's own
        with decided_already():
            trained = self._train(repeated(data, repeats), implied)
        self.decoder_ = Decoder(trained.config, replace(trained.fitted, kept=None))  # or its pickle would hold trials
        self._count_channels(data)

    def _seed(self) -> dict[str, Any]:
        if (state := self.random_state) is None:
            return {}
        return {"seed": int(state) if isinstance(state, Integral) else int(check_random_state(state).randint(2**31))}

    def _train(self, data: Dataset, implied: dict[str, Any]) -> Decoder:
        settings = implied | {
            key.replace("__", "."): value.item() if isinstance(value, np.generic) else value
            for key, value in self._settings.items()
            if key != "adapt"
        }
        if "task" in self._settings:
            raise BrainzooError("An estimator takes no 'task'. It is a brainzoo.Classifier or a brainzoo.Regressor.")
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
        if decoder.task not in self._tasks and not (start and decoder.task == "forecast"):
            raise BrainzooError(f"This model's task is '{decoder.task}', so it is no {type(self).__name__.lower()}.")
        return decoder.finetune(data, **settings) if start else decoder.fit(data)
