"""A signal in another unit is brought to the decoder's own, whether or not the user asked it to adapt."""

from dataclasses import replace

import numpy as np

from brainzoo.common.errors import listing, notify
from brainzoo.data.channels import names
from brainzoo.data.recording import Recording
from brainzoo.preprocess.drift.usual import UsualInput, sizes_of

_FAR, _FAR_ALONE = 30.0, 200.0  # factors: for a recording, and for one trial or channel, which an artefact moves more
_FEWEST_SAMPLES = 16  # of a channel. In fewer, such as one scan of fMRI, it can be tiny by chance.
_UNITS = {
    -2: "volts where it learnt microvolts",
    -1: "millivolts where it learnt microvolts",
    1: "microvolts where it learnt millivolts",
    2: "microvolts where it learnt volts",
}
_REMEDY = "To be sure, state the unit of the training data and of this data with --read unit=UNIT."


def in_usual_scale(trials: Recording, usual: UsualInput) -> Recording:
    """`trials` have the decoder's channels."""
    sizes = trials.changed(lambda signal: sizes_of(signal, usual.bands))
    is_known = (usual.sizes > 0) & ~trials.is_bad & (sizes > 0).any(axis=0)
    shown = sizes[:, is_known] > 0
    if not shown.any():
        return trials
    logs = np.log(np.where(shown, sizes[:, is_known], np.nan) / usual.sizes[is_known])
    leeway = np.log(max(1.0, float(usual.among_people)))
    if np.nanmax(np.abs(logs)) < np.log(_FAR) + leeway:
        return trials
    whole = _far(np.nanmedian(logs, keepdims=True), np.log(_FAR) + leeway)
    of_channels = _far(np.nanmedian(logs - whole, axis=0), np.log(_FAR_ALONE) + leeway)
    of_channels *= len(sizes) * trials.n_times >= _FEWEST_SAMPLES
    left = np.where(shown.any(axis=1, keepdims=True), logs - whole - of_channels, 0)
    of_trials = _far(np.nanmedian(left, axis=1, keepdims=True), np.log(_FAR_ALONE) + leeway)
    factors = np.exp(np.zeros(sizes.shape) + whole + of_trials)
    factors[:, is_known] *= np.exp(of_channels)
    if (factors == 1).all():
        return trials
    _tell(whole.item(), np.array(names(trials.channels))[is_known][of_channels != 0], int((of_trials != 0).sum()))
    return replace(trials, samples=trials.signal / factors[..., None])


def _far(logs: np.ndarray, limit: float) -> np.ndarray:
    """0 within the limit. Beyond it, the nearest power of a thousand if there is one near, or else the factor."""
    thousands = np.log(1000) * np.round(logs / np.log(1000))
    return np.where(np.abs(logs) < limit, 0, np.where(np.abs(logs - thousands) < np.log(5), thousands, logs))


def _tell(whole: float, channels: np.ndarray, n_trials: int) -> None:
    if whole:
        thousands = round(whole / np.log(1000), 6)
        guess = f", such as {_UNITS[int(thousands)]}" if thousands in _UNITS else ""
        factor = f"{float(f'{np.exp(abs(whole)):.1g}'):,.0f} times {'larger' if whole > 0 else 'smaller'}"
        notify(
            f"The signal is about {factor} than the decoder's training data, so it seems to be in another "
            f"unit{guess}. It was rescaled. {_REMEDY}"
        )
    if len(channels):
        notify(
            f"These channels are hundreds of times off, as if in another unit, and were rescaled: {listing(channels)}."
        )
    if n_trials:
        notify(f"{n_trials} trials are hundreds of times off, as if in another unit, and were rescaled. {_REMEDY}")
