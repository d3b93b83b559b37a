"""The plain features that an encoder has to beat: band power for EEG, and statistics for fNIRS."""

import numpy as np
from scipy.signal import welch

from brainzoo.common.errors import BrainzooError
from brainzoo.data.channels import Channels, match_channels
from brainzoo.data.dataset import Dataset
from brainzoo.data.recording import Recording
from brainzoo.experiments.new_person.candidates import kind_of
from brainzoo.inference.window_features import describe_windows
from brainzoo.models.classify.haemo.network import RECIPE as HAEMOGLOBIN
from brainzoo.preprocess.features import BANDS, statistics
from brainzoo.preprocess.recipe import Recipe


def plain_features(data: Dataset) -> tuple[str, np.ndarray, list[np.ndarray]]:
    """Their name, the numbers of the rows that have them, and two forms of them as `(row, feature)`."""
    is_eeg = kind_of(data) == "eeg"
    caps: list[Channels] = []

    def describe(windows: Recording) -> np.ndarray:
        if not caps:
            caps.append(_in_common(windows.channels, data) if is_eeg else windows.channels)
        if (match := match_channels(caps[0], windows.channels)).missing:
            raise BrainzooError(f"The baseline needs the same pairs from everybody, but they differ: {match}.")
        return (_band_powers if is_eeg else _statistics)(windows.pick(match.indices))

    rows, values = describe_windows(data, Recipe(["clean_window"] if is_eeg else HAEMOGLOBIN), describe)
    return "band power" if is_eeg else "statistics", rows, list(values.reshape(len(rows), 2, -1).swapaxes(0, 1))


def _in_common(cap: Channels, data: Dataset) -> Channels:
    for recording in data.used_recordings:
        missing = match_channels(cap, recording.channels).missing
        cap = tuple(each for each in cap if each not in missing)
    if not cap:
        raise BrainzooError("These recordings have no channel in common, so band power cannot be compared.")
    return cap


def _band_powers(windows: Recording) -> np.ndarray:
    """Log power by Welch's method, as recorded and against the average. A dead channel gets the others' mean."""
    signal, is_live = windows.signal, np.asarray(windows.signal.any(axis=2, keepdims=True))
    shares = is_live / is_live.sum(axis=1, keepdims=True).clip(min=1)
    forms = np.stack([signal, signal - (shares * signal).sum(axis=1, keepdims=True)], axis=1)
    hertz, power = welch(forms, windows.sfreq, nperseg=min(windows.n_times, round(windows.sfreq)))
    inside = np.array([(low <= hertz) & (hertz < high) for low, high in BANDS.values()]).T
    logs = np.log(power @ (inside / inside.sum(axis=0).clip(min=1)) + 1e-12)
    return np.where(is_live[:, None], logs, (shares[:, None] * logs).sum(axis=2, keepdims=True))


def _statistics(windows: Recording) -> np.ndarray:
    """Mean, SD, slope and intercept: as they are, and as shares of the window's usual SD."""
    table = statistics(windows.signal, windows.sfreq)
    values = np.stack(list(table.values()), axis=2)
    usual = table["SD"].mean(axis=1)[:, None, None].clip(min=1e-30)
    return np.stack([values, np.arcsinh(values / usual)], axis=1)
