"""Bringing EEG to volts and haemoglobin to mol/L, with the signal's size as a check on what the file says."""

from dataclasses import replace
from functools import partial

import numpy as np

from brainzoo.common.errors import BrainzooError, notify
from brainzoo.common.units import to_si
from brainzoo.data.channels import EEG, HAEMOGLOBIN
from brainzoo.data.recording import Recording

# Per base unit: the channel types, and the range of a believable standard deviation. It spans less than the
# factor of a million between the base unit and its micro- form.
_KINDS = {"V": ((EEG,), (2e-7, 2e-3)), "M": (HAEMOGLOBIN, (5e-10, 5e-5))}
_MOST_VALUES = 1 << 22  # of trials, to judge their size by


def to_si_units(recording: Recording, stated: str | None = None, sidecar: str | None = None) -> Recording:
    """The user's `stated` unit is final. Otherwise the first believable of the file's, the sidecar's and micro-."""
    for base, (types, (least, most)) in _KINDS.items():
        indices = [at for at, channel in enumerate(recording.channels) if channel.type in types]
        if not indices:
            continue
        if stated and not to_si(stated, base):
            raise BrainzooError(f"{recording.name}: '{stated}' is no unit for {' and '.join(types)} channels.")
        own = [recording.channels[at].unit for at in indices]
        factors = np.array([to_si(stated or unit, base) or 1 for unit in own])
        some = slice(None) if recording.is_continuous else slice(None, None, recording.signal.size // _MOST_VALUES + 1)
        spreads = _spreads(recording.signal[some][..., indices, :])

        if len(spreads[spreads > 0]) and not least <= np.median((spreads * factors)[spreads > 0]) <= most:
            size = float(np.median(spreads[spreads > 0]))
            guesses = () if stated else (sidecar, f"u{base}", f"m{base}")
            unit = next((each for each in guesses if least <= size * (to_si(each, base) or 0) <= most), None)
            claim = f"is labelled {stated or own[0]}" if stated or own[0] else "has no unit"
            remedy = "To say otherwise, use --read unit=UNIT."
            if unit is None:
                notify(f"{recording.name}: the signal {claim}, and varies by an implausible {size:.0e}. {remedy}")
            else:
                grounds = "its sidecar" if unit == sidecar else "its amplitude"
                notify(f"The signal {claim}, but by {grounds} it is in {unit}, and is read so. {remedy}")
            factors = np.full(len(indices), to_si(unit, base)) if unit else factors

        gains = np.ones((len(recording.channels), 1))
        gains[indices, 0] = factors
        as_read = dict(recording.as_read)
        for channel, gain in zip(recording.channels, gains[:, 0].tolist(), strict=True):
            if gain != 1:
                as_read[channel.key] = as_read.get(channel.key, (channel.name,))[0], gain
        recording = replace(
            recording,
            as_read=as_read,
            samples=recording.signal
            if (gains == 1).all()
            else recording.changed(partial(np.multiply, gains.astype(recording.signal.dtype))),
            channels=tuple(replace(each, unit=base) if each.type in types else each for each in recording.channels),
        )
    return recording


def _spreads(signal: np.ndarray) -> np.ndarray:
    """Per channel, the typical standard deviation within a short stretch, which drift and artefacts hardly move."""
    rows = np.moveaxis(signal, -2, 0).reshape(signal.shape[-2], -1)
    length = min(signal.shape[-1], 256)
    stretches = rows[:, : rows.shape[1] // length * length].reshape(len(rows), -1, length)
    with np.errstate(invalid="ignore", over="ignore"):
        deviations = stretches[:, :: max(1, stretches.shape[1] // 50)].std(axis=-1, dtype=np.float64)
    return np.median(np.nan_to_num(deviations, posinf=0), axis=1)
