"""What a forecaster gives for new recordings: errors, forecasts beside the truth, and features."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from brainzoo.common.errors import BrainzooError
from brainzoo.data.channels import names
from brainzoo.data.dataset import Dataset
from brainzoo.data.stretches import whole_recordings
from brainzoo.metrics.forecast import MODEL, Errors, ForecastScores, score_forecasts
from brainzoo.models.backends import NeuralBackend
from brainzoo.models.forecaster import Forecaster
from brainzoo.models.windows import Windows, covering_windows
from brainzoo.training.fitted import Fitted
from brainzoo.training.forecasting import finished_stretches, signals_of, windows_of
from brainzoo.training.transfer import timing_for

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
        errors, cleaned = defaultdict(list), _cleaning_helps(network, windows)
        for chunk in windows.chunks():
            for name, forecast in {MODEL: network(chunk.signal), **network.baselines(chunk.signal, cleaned)}.items():
                errors[name].append(network.errors(forecast, chunk).nanmean(dim=1))
        joined = {name: torch.cat(parts).double() for name, parts in errors.items()}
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
        cleaned = _cleaning_helps(network, windows.at_most(_WINDOWS_PER_PERSON))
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


@torch.no_grad()
def encode(fitted: Fitted, data: Dataset, per_pair: bool) -> np.ndarray:
    """Features for each trial, or for consecutive windows where the data says of no trials how long they last."""
    network, recipe, length = _forecaster(fitted), fitted.recipe, fitted.shape.n_times
    has_trials = len(data) and (data.span or not data.used_recordings[0].is_continuous)
    if has_trials:
        finished = recipe.finish(recipe.recipe.cut(data, timing_for(fitted, data))[0])
    else:
        finished = finished_stretches(recipe, whole_recordings(data, with_idle=not len(data)))
    features = []
    for signal in signals_of(finished):
        windows = covering_windows(torch.tensor(signal[None]).float(), length)[0]
        own = torch.cat([network.describe(chunk, per_pair) for chunk in windows.split(64)])
        features.append(own.mean(dim=0, keepdim=True) if has_trials else own)
    if len({each.shape[1:] for each in features}) > 1:
        raise BrainzooError("These recordings differ in their pairs. Encode them one by one, or without per_pair.")
    return torch.cat(features).numpy()


def _cleaning_helps(network: Forecaster, windows: Windows) -> bool:
    """The baseline gets the better of its two inputs. On another device's noise the plain one is a straw man."""
    plain, cleaned = (
        sum(
            network.errors(network.baselines(chunk.signal, each)["linear"], chunk).nansum()
            for chunk in windows.chunks()
        )
        for each in (False, True)
    )
    return bool(cleaned < plain)


def _forecaster(fitted: Fitted) -> Forecaster:
    network = fitted.backend.network if isinstance(fitted.backend, NeuralBackend) else None
    if not isinstance(network, Forecaster):
        raise BrainzooError("Only a forecaster, such as lstm_forecaster or pair_encoder, can do this.")
    return network.eval()


def _place(stretch: Dataset, network: Forecaster) -> tuple[str, str, tuple[str, ...]]:
    return stretch.subjects[0], str(stretch.table["run"][0]), tuple(names(stretch.channels)[network.targets])
