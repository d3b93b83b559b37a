"""Mending dropped samples, and marking the channels that are beyond it."""

from dataclasses import replace

import numpy as np

from brainzoo.common.errors import listing, notify
from brainzoo.data.channels import INTENSITY
from brainzoo.data.recording import Recording

_MOST_TO_MEND = 0.05  # of a channel's samples
_LEAST_AT_THE_RAIL = 10  # samples; in a short recording the extremes are a large share by themselves


def repair(recording: Recording) -> Recording:
    """Afterwards a continuous signal is finite, its intensities are positive, and bad channels are constant.

    Of trials, only channels that are NaN throughout are marked: one trial's fault must not affect another.
    """
    signal, bad = recording.signal, dict(recording.bad)
    if not recording.is_continuous:
        empty = np.asarray(recording.changed(lambda trials: np.isnan(trials).all(axis=2)).all(axis=0))
        bad |= {channel.key: "NaN" for channel, is_empty in zip(recording.channels, empty, strict=True) if is_empty}
        return _mark(recording, bad)

    is_light = np.array([channel.type == INTENSITY for channel in recording.channels])
    invalid = ~np.isfinite(signal)
    dropped = (invalid | (signal == 0)).all(axis=0) if len(signal) > 1 else np.zeros(recording.n_times, bool)
    dropped &= not dropped.all()
    invalid[is_light] |= signal[is_light] <= 0
    if dropped.any():
        notify(f"{recording.name}: {dropped.sum()} dropped frames, where no channel has a value, were interpolated.")

    mended, to_mend = [], np.flatnonzero((invalid | dropped).any(axis=1)).tolist()
    for at, channel in enumerate(recording.channels):
        if reason := fault_of(signal[at, ~dropped], invalid[at, ~dropped]):
            bad.setdefault(channel.key, reason)
    signal = signal.copy() if len(to_mend) else signal
    for at in to_mend:
        if recording.channels[at].key not in bad:
            gaps = invalid[at] | dropped
            signal[at, gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(~gaps), signal[at, ~gaps])
            if (gaps & ~dropped).any():
                mended.append(recording.channels[at].name)
    if mended:
        notify(f"{recording.name}: a few missing or impossible samples were interpolated in {listing(mended)}.")
    return _mark(replace(recording, samples=signal), bad)


def with_dead_channels(stream: Recording, start: np.ndarray) -> Recording:
    """The same check on a stream's first seconds. They are few, so a channel must fail in most of them."""
    is_light = np.array([[channel.type == INTENSITY] for channel in stream.channels])
    invalid = ~np.isfinite(start) | (is_light & (start <= 0))
    faults = {
        channel: fault_of(values, wrong) if wrong.mean() > 0.5 else fault_of(values[~wrong], wrong[~wrong])
        for channel, values, wrong in zip(stream.channels, start, invalid, strict=True)
    }
    dead = {channel: fault for channel, fault in faults.items() if fault}
    if len(dead) == len(faults):
        notify(f"{stream.name}: no channel has a signal yet.")
        return stream
    if dead:
        reasons = listing((f"{channel.name} ({fault})" for channel, fault in dead.items()), 24)
        notify(f"{stream.name}: {len(dead)} bad channels, which stay so until the stream is restarted: {reasons}.")
    return replace(stream, bad={channel.key: fault for channel, fault in dead.items()})


def fault_of(values: np.ndarray, invalid: np.ndarray) -> str | None:
    if invalid.mean() > _MOST_TO_MEND:
        finite = values[invalid & np.isfinite(values)]
        return "NaN" if len(finite) < invalid.sum() / 2 else "negative" if finite.min() < 0 else "zero"
    valid = values[~invalid]
    low, high = valid.min(), valid.max()
    if low == high:
        return "flat" if len(valid) > 1 else None
    at_the_rail = max(np.count_nonzero(valid == high), np.count_nonzero(valid == low))
    # A coarsely quantised channel has many samples at every level, its extremes included.
    is_railed = at_the_rail > max(_LEAST_AT_THE_RAIL, _MOST_TO_MEND * len(valid))
    return "saturated" if is_railed and at_the_rail > 3 * len(valid) / len(np.unique(valid)) else None


def _mark(recording: Recording, bad: dict[str, str]) -> Recording:
    marked = replace(recording, bad=bad)
    if not marked.is_bad.any():
        return marked
    reasons = (f"{channel.name} ({bad[channel.key]})" for channel in recording.channels if channel.key in bad)
    notify(f"{recording.name or 'The data'}: {marked.is_bad.sum()} bad channels: {listing(reasons, 24)}.")
    constants = np.array([[channel.type == INTENSITY] for channel in recording.channels], recording.signal.dtype)
    return replace(marked, samples=marked.changed(lambda signal: np.where(marked.is_bad[:, None], constants, signal)))
