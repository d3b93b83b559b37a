"""What all of the scikit-learn estimators share: reading trials, and finding a model."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from brainzoo.common.errors import BrainzooError, listing
from brainzoo.common.paths import as_path, exists
from brainzoo.data.dataset import Dataset
from brainzoo.decoder import Decoder, load_pretrained
from brainzoo.models.base.registry import is_architecture, unknown_model
from brainzoo.sources.load import load_dataset
from brainzoo.sources.opening.arrays import DESCRIBING
from brainzoo.training.feature_maker import FeatureMaker


class OnTrials(TransformerMixin, BaseEstimator):
    model: Any
    sfreq: float | None

    def _load(self, X: Any, subjects: Any = None) -> Dataset:
        return self._read(X) if subjects is None else with_columns(self._read(X), subject=subjects)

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

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns of `transform`, as `set_output` needs.

        Args:
            input_features: It is ignored, since no feature is one channel's alone.

        Returns:
            The class's name with each column's number.
        """
        check_is_fitted(self)
        return np.array([f"{type(self).__name__.lower()}{number}" for number in range(self._width())], object)

    def _width(self) -> int:
        raise NotImplementedError

    def _count_channels(self, data: Dataset) -> None:
        self.n_features_in_ = max(len(each.channels) for each in data.used_recordings)

    def _features(self, maker: FeatureMaker, data: Dataset) -> np.ndarray:
        rows, features = maker.features(data)
        return for_every_trial(features, rows, data)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags


def with_columns(data: Dataset, **columns: Any) -> Dataset:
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


def for_every_trial(values: np.ndarray, rows: np.ndarray, data: Dataset) -> np.ndarray:
    if len(rows) < len(data):
        raise BrainzooError(
            f"{len(data) - len(rows)} events are too near an end of their recording to give a trial, and scikit-learn "
            f"needs an answer for each. Leave out the rows {listing(sorted(set(range(len(data))) - set(rows)))}."
        )
    return values
