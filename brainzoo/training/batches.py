"""Trials that have been through the recipe, as a model takes them."""

from typing import Any

import numpy as np

from brainzoo.common.errors import notify
from brainzoo.data.channels import names
from brainzoo.data.dataset import REST, Dataset
from brainzoo.data.targets import values_of
from brainzoo.data.timeline import Timeline
from brainzoo.models.base.batch import Batch
from brainzoo.models.base.shape import Shape
from brainzoo.preprocess.montages import Montages


def check_scale(trials: Dataset) -> None:
    for rows, recording in trials.parts():
        good = recording.signal[:: -(-len(rows) // 20), ~recording.is_bad]
        if good.any() and not 1e-3 < (size := good.std()) < 1e3:
            notify(
                f"After the recipe the signal varies by about 1e{round(np.log10(size or 1e-30))}, where a network "
                "expects about 1. Check that the data has the unit of the training data, and the recipe a scaler."
            )


def as_column(values: np.ndarray, as_tensor: bool) -> Any:
    if not as_tensor:
        return values
    import torch

    return torch.from_numpy(values)


def to_batch(trials: Dataset, montages: Montages, labels: tuple[str, ...], as_tensors: bool = True) -> Batch:
    texts, timeline = trials.table["text"], Timeline.of(trials)
    numbers = {label: number for number, label in enumerate(labels)}
    is_rest = np.char.lower(trials.labels) == REST
    return Batch(
        signal=as_column(trials.stack(), as_tensors),
        subject=as_column(montages.number_subjects(trials.identities), as_tensors),
        target=as_column(np.array([numbers.get(label, -1) for label in trials.labels], np.int64), as_tensors),
        text=np.where(texts == "", trials.labels, texts) if (texts != "").any() else None,
        context=trials.table["context"] if (trials.table["context"] != "").any() else None,
        group=timeline.groups,
        stratum=trials.strata,
        is_rest=is_rest if is_rest.any() else None,
        places=timeline.places,
        values=as_column(values_of(trials).astype(np.float32), as_tensors) if trials.origin.targets else None,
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
        start=typical.tmin,
        short_channels=tuple(at for at, channel in enumerate(typical.channels) if channel.is_short),
    )
