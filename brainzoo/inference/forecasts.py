"""What a forecaster gives for new recordings: errors, forecasts beside the truth, and features."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from brainzoo.common.errors import BrainzooError, notify
from brainzoo.data.channels import names
from brainzoo.data.dataset import Dataset
from brainzoo.data.stretches import whole_recordings
from brainzoo.metrics.forecast import MODEL, Errors, ForecastScores, score_forecasts
from brainzoo.models.base.backends import NeuralBackend
from brainzoo.models.base.forecaster import Forecaster
from brainzoo.models.layers.windows import Windows, covering_starts, covering_windows
from brainzoo.training.fitted import Fitted
from brainzoo.training.pretraining.forecasting import finished_stretches, signals_of, windows_of
from brainzoo.training.tuning.inputs import timing_for

_WINDOWS_PER_PERSON = 2000  # evenly spaced; more would be all but copies of these


@dataclass(frozen=True)
class Trace:
    """One recording's forecasts, in the units that the recipe leaves. Arrays are `(time, channel)`."""

    subject: str
    run: str
    channels: tuple[str, ...]
    times: np.ndarray  # seconds from the recording's start to each forecast sample
    truth: np.ndarray
    forecast: np.ndarray
    baselines: dict[str, np.ndarray]


@torch.no_grad()
def score_forecaster(fitted: Fitted, data: Dataset) -> ForecastScores:
    network, whole = _forecaster(fitted), whole_recordings(data)
    subjects: dict[str, Errors] = {}
    recordings: list[Errors] = []
    n_windows = 0
    for subject in whole.subjects:  # one at a time, so that memory does not grow with their number
        windows = windows_of(finished_stretches(fitted.recipe, whole.subject(subject)), fitted.config)
        windows = windows.at_most(_WINDOWS_PER_PERSON)
        joined, _ = _errors(network, windows)
        if joined[MODEL].isnan().all():
            raise BrainzooError(f"Every channel of subject '{subject}' that is to be forecast is flat or bad.")
        subjects[subject] = {name: float(each.nanmean()) for name, each in joined.items()}
        for recording in windows.recording[~joined[MODEL].isnan()].unique():
            recordings.append(
                {name: float(each[windows.recording == recording].mean()) for name, each in joined.items()}
            )
        n_windows += len(windows)
    seconds = fitted.config.model["horizon"] / fitted.shape.sfreq
    return score_forecasts(subjects, recordings, n_windows, seconds, fitted.count_seen(whole))


@torch.no_grad()
def traces(fitted: Fitted, data: Dataset) -> list[Trace]:
    network, stretches = _forecaster(fitted), finished_stretches(fitted.recipe, whole_recordings(data))
    made = []
    for row in range(len(stretches)):
        windows = windows_of(stretches[row], fitted.config)
        _, cleaned = _errors(network, windows.at_most(_WINDOWS_PER_PERSON))
        parts: list[dict[str, Any]] = []
        for chunk in windows.chunks():
            assert chunk.future is not None
            forecasts = {MODEL: network(chunk.signal), **network.baselines(chunk.signal, cleaned)}
            parts.append({"truth": chunk.future[:, network.targets], **forecasts})
        arrays = {name: torch.cat([part[name] for part in parts]).numpy() for name in parts[0]}
        times = (windows.starts.numpy() + windows.length - 1 + windows.horizon) / fitted.shape.sfreq
        made.append(Trace(*_place(stretches[row], network), times, arrays.pop("truth"), arrays.pop(MODEL), arrays))
    return made


@torch.no_grad()
def next_values(fitted: Fitted, data: Dataset) -> list[dict[str, Any]]:
    """For each recording, the forecast from its last window, which lies beyond its end."""
    network, stretches = _forecaster(fitted), finished_stretches(fitted.recipe, whole_recordings(data))
    rows = []
    for row, signal in enumerate(signals_of(stretches)):
        subject, run, channels = _place(stretches[row], network)
        if signal.shape[1] < (length := fitted.shape.n_times):
            raise BrainzooError(
                f"A forecast needs {length / fitted.shape.sfreq:.3g} s of signal, which {run or 'the data'} lacks."
            )
        forecast = network(torch.tensor(signal[None, :, -length:]).float())[0]
        time = (signal.shape[1] - 1 + fitted.config.model["horizon"]) / fitted.shape.sfreq
        rows.append(
            {
                "forecast": dict(zip(channels, forecast.tolist(), strict=True)),
                "subject": subject,
                "run": run,
                "time": time,
            }
        )
    return rows


def encode(fitted: Fitted, data: Dataset, per_pair: bool) -> np.ndarray:
    return encode_windows(fitted, data, per_pair)[0]


@torch.no_grad()
def encode_windows(fitted: Fitted, data: Dataset, per_pair: bool) -> tuple[np.ndarray, Dataset, np.ndarray]:
    """Features for each trial, or for consecutive windows where the data says of no trials how long they last.

    Also the row that each came from, and its onset.
    """
    network, recipe, length = _forecaster(fitted), fitted.recipe, fitted.shape.n_times
    has_trials = len(data) and (data.span or not data.used_recordings[0].is_continuous)
    if has_trials:
        finished = recipe.finish(recipe.recipe.cut(data.numbered(), timing_for(fitted, data))[0])
    else:
        finished = finished_stretches(recipe, whole_recordings(data))
        if (data.labels != "").any():
            notify("The events have no duration, so whole recordings are encoded. For a row per event, give --epoch.")
    features, signals = [], signals_of(finished)
    if min(signal.shape[1] for signal in signals) < length:
        notify(f"What is shorter than a window of {length / fitted.shape.sfreq:.3g} s is padded with its first sample.")
    for signal in signals:
        windows = covering_windows(torch.tensor(signal[None]).float(), length)[0]
        own = torch.cat([network.describe(chunk, per_pair) for chunk in windows.split(64)])
        features.append(own.mean(dim=0, keepdim=True) if has_trials else own)
    if len({each.shape[1:] for each in features}) > 1:
        raise BrainzooError("These recordings differ in their pairs. Encode them one by one, or without per_pair.")
    if has_trials:
        rows = data[finished.table["row"]].with_columns(group=finished.groups)
        return torch.cat(features).numpy(), rows, rows.onsets
    starts = np.concatenate([covering_starts(signal.shape[1], length) for signal in signals])
    owners = np.repeat(np.arange(len(finished)), list(map(len, features)))
    rows = finished.with_columns(group=finished.groups)[owners]
    return torch.cat(features).numpy(), rows, starts / fitted.shape.sfreq


def _errors(network: Forecaster, windows: Windows) -> tuple[dict[str, Tensor], bool]:
    """Each window's error by forecast, and whether the linear baseline is better off with cleaned input.

    It gets the better of the two: on another device's noise the plain one is a straw man.
    """
    parts = defaultdict(list)
    for chunk in windows.chunks():
        forecasts = {MODEL: network(chunk.signal), **network.baselines(chunk.signal, cleaned=False)}
        forecasts["cleaned"] = network.baselines(chunk.signal, cleaned=True)["linear"]
        for name, forecast in forecasts.items():
            parts[name].append(network.errors(forecast, chunk))
    errors = {name: torch.cat(each) for name, each in parts.items()}
    cleaned = errors.pop("cleaned")
    if helps := bool(cleaned.nansum() < errors["linear"].nansum()):
        errors["linear"] = cleaned
    return {name: each.nanmean(dim=1).double() for name, each in errors.items()}, helps


def _forecaster(fitted: Fitted) -> Forecaster:
    network = fitted.backend.network if isinstance(fitted.backend, NeuralBackend) else None
    if not isinstance(network, Forecaster):
        raise BrainzooError("Only a forecaster, such as lstm_forecaster or pair_encoder, can do this.")
    return network.eval()


def _place(stretch: Dataset, network: Forecaster) -> tuple[str, str, tuple[str, ...]]:
    return stretch.subjects[0], str(stretch.table["run"][0]), tuple(names(stretch.channels)[network.targets])
