"""What a reader finds in a file of continuous signal, and the steps from there to a dataset."""

from dataclasses import dataclass, field, replace

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify, unknown
from brainzoo.data.channels import EEG, FNIRS, UNKNOWN, Channel, Channels, names
from brainzoo.data.dataset import Dataset, Origin
from brainzoo.data.recording import Recording
from brainzoo.sources.amplitudes import to_si_units
from brainzoo.sources.channel_names import describe, is_auxiliary
from brainzoo.sources.events import Events
from brainzoo.sources.formats.clock import Clock
from brainzoo.sources.options import ReadOptions
from brainzoo.sources.repair import repair

AUXILIARY = "auxiliary"  # the type of a channel that a reader knows to be no brain signal

_BELIEVABLE_DISTANCES = (0.002, 0.1)  # metres


@dataclass(frozen=True)
class Reading:
    signal: np.ndarray  # (channel, time)
    channels: Channels
    sfreq: float
    events: Events
    bad: dict[str, str] = field(default_factory=dict)
    sidecar_unit: str | None = None
    simulated: bool = False
    clock: Clock | None = None
    first_sample: int = 0  # MNE's event files count from the start of acquisition, which may lie earlier


def to_dataset(reading: Reading, name: str, options: ReadOptions) -> Dataset:
    if reading.signal.ndim != 2 or 0 in reading.signal.shape:
        raise BrainzooError(f"{name} holds no signal.")
    kept, channels = choose_channels(reading.channels, name, options)
    events = reading.events
    recording = Recording(
        reading.signal if len(kept) == len(reading.signal) else reading.signal[kept],
        channels,
        reading.sfreq,
        onsets=events.onsets,
        durations=events.durations,
        bad=reading.bad,
        is_raw=True,
        name=name,
    )
    recording = to_si_units(repair(recording), options.unit, reading.sidecar_unit)
    if outside := np.count_nonzero((events.onsets < 0) | (events.onsets > recording.n_times / recording.sfreq)):
        notify(f"{name}: {outside} of {len(events)} events lie outside the recording.")
    data = Dataset.from_recording(recording, label=events.labels, **events.columns)
    return replace(data, origin=Origin(simulated=reading.simulated))


def choose_channels(found: Channels, name: str, options: ReadOptions) -> tuple[list[int], Channels]:
    """The places of the brain channels among `found`, and those channels with the user's corrections."""
    channels = list(found)
    if options.channels is not None:
        if len(options.channels) != len(found):
            raise BrainzooError(f"{name} has {len(found)} channels, but 'channels' names {len(options.channels)}.")
        channels = [_renamed(old, new) for old, new in zip(found, options.channels, strict=True)]
    for excluded in options.exclude:
        if excluded.casefold() not in (channel.key for channel in channels):
            notify(f"{name}: {unknown('channel to exclude', excluded, names(channels))}")

    excluded_keys = {excluded.casefold() for excluded in options.exclude}
    kept = [
        at
        for at, channel in enumerate(channels)
        if channel.type != AUXILIARY and not is_auxiliary(channel.name) and channel.key not in excluded_keys
    ]
    if not kept:
        raise BrainzooError(f"{name} has no EEG or fNIRS channel, only {listing(names(channels))}.")
    if left_out := [each.name for at, each in enumerate(channels) if at not in kept and each.key not in excluded_keys]:
        notify(f"Left out channels that are not brain signals: {listing(left_out)}.")
    return kept, _with_distances(_with_types([channels[at] for at in kept], options), name, options)


def _renamed(channel: Channel, name: str) -> Channel:
    described = describe(name, UNKNOWN if channel.type == AUXILIARY else channel.type, channel.unit)
    return replace(
        channel, name=described.name, type=described.type, wavelength=described.wavelength or channel.wavelength
    )


def _with_types(channels: list[Channel], options: ReadOptions) -> list[Channel]:
    if options.channel_type:
        return [replace(channel, type=options.channel_type) for channel in channels]
    # Among 10-20 names, one like 'M1' is an electrode too.
    if sum(channel.type == EEG for channel in channels) > len(channels) / 2:
        return [replace(channel, type=EEG) if channel.type == UNKNOWN else channel for channel in channels]
    return channels


def _with_distances(channels: list[Channel], name: str, options: ReadOptions) -> Channels:
    least, most = _BELIEVABLE_DISTANCES
    known = [channel.distance for channel in channels if channel.distance]
    if known and not least <= np.median(known) <= most:
        notify(
            f"{name}: optodes would be {1000 * np.median(known):.3g} mm apart, so the unit of their positions is "
            "wrong, and they are ignored."
        )
        channels = [replace(channel, position=None, distance=None) for channel in channels]
    if options.distance_mm is None:
        return tuple(channels)
    stated = options.distance_mm / 1000
    if not least <= stated <= most:
        raise BrainzooError(f"distance_mm should be {1000 * least:g} to {1000 * most:g}, not {options.distance_mm:g}.")
    return tuple(replace(each, distance=each.distance or stated) if each.type in FNIRS else each for each in channels)
