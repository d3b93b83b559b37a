"""What a reader finds in a file of continuous signal, and the steps from there to a dataset."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify, unknown
from brainzoo.data.channels import EEG, FNIRS, HAEMOGLOBIN, SLOWEST_EEG, UNKNOWN, Channel, Channels, names
from brainzoo.data.dataset import Dataset, Origin
from brainzoo.data.recording import Recording
from brainzoo.sources.cleaning.amplitudes import to_si_units
from brainzoo.sources.cleaning.brain_channels import AUXILIARY, why_left_out
from brainzoo.sources.cleaning.channel_names import describe
from brainzoo.sources.cleaning.repair import repair
from brainzoo.sources.formats.clock import Clock
from brainzoo.sources.labelling.events import Events
from brainzoo.sources.options import ReadOptions
from brainzoo.sources.unused_options import notify_of_unused

EXCLUDED = "named in 'exclude'"
_FEWEST_TO_FLICKER = 20  # events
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
    started: float | None = None  # the Unix time of the first sample, or only the seconds since midnight
    other_clocks: Callable[[], Mapping[str, Clock]] = dict  # of further columns of times, by header
    first_sample: int = 0  # MNE's event files count from the start of acquisition, which may lie earlier
    bad_spans: tuple[tuple[float, float], ...] = ()
    left_out: dict[str, str] = field(default_factory=dict)  # what the reader has not passed on, and why
    names_in_file: dict[str, str] = field(default_factory=dict)  # by `Channel.key`, where the reader gave another


@dataclass(frozen=True)
class Selection:
    kept: list[int]
    channels: Channels  # those, with the user's names
    left_out: dict[str, str]


def to_dataset(reading: Reading, name: str, options: ReadOptions) -> Dataset:
    if reading.signal.ndim != 2 or 0 in reading.signal.shape:
        raise BrainzooError(f"{name} holds no signal.")
    kept, channels, left_out = chosen_channels(reading.channels, name, options)
    events, in_file = reading.events, reading.names_in_file
    recording = Recording(
        reading.signal if len(kept) == len(reading.signal) else reading.signal[kept],
        channels,
        reading.sfreq,
        onsets=events.onsets,
        durations=events.durations,
        bad=reading.bad,
        is_raw=True,
        name=name,
        left_out=reading.left_out | left_out,
        as_read={each.key: (in_file[each.key], 1.0) for each in channels if each.key in in_file},
        bad_spans=reading.bad_spans,
    )
    notify_of_implausible(recording, len(events))
    recording = to_si_units(repair(recording), options.unit, reading.sidecar_unit)
    if outside := np.count_nonzero((events.onsets < 0) | (events.onsets > recording.n_times / recording.sfreq)):
        notify(f"{name}: {outside} of {len(events)} events lie outside the recording.")
    data = Dataset.from_recording(recording, label=events.labels, **events.columns)
    return replace(data, origin=Origin(simulated=reading.simulated))


def notify_of_implausible(recording: Recording, n_events: int = 0) -> None:
    """A last check, for any format, of what no reader could have known to be wrong."""
    name, types = recording.name or "The data", {channel.type for channel in recording.channels}
    if EEG in types and recording.sfreq < SLOWEST_EEG:
        notify(f"{name}: {recording.sfreq:.3g} Hz is too slow for EEG. Check its rate, and the unit of its times.")
    if n_events >= _FEWEST_TO_FLICKER and n_events > recording.n_times / 3:
        notify(
            f"{name} has {n_events} events in {recording.n_times} samples, so they are hardly events. "
            "Choose its markers with --read markers=NAME, or say what its rows are with 'axes'."
        )


def select_channels(found: Channels, name: str, options: ReadOptions, are_chosen: bool = False) -> Selection:
    channels = list(found)
    if options.channels is not None:
        # Names are for all of the file's channels, or else for those that are kept.
        places, are_chosen = list(range(len(found))), True
        for unnamed in ({"channels": None}, {"channels": None, "exclude": ()}):
            if len(options.channels) != len(places):
                places = select_channels(found, name, options.model_copy(update=unnamed)).kept
        if len(options.channels) != len(places):
            raise BrainzooError(f"{name} has {len(found)} channels, but 'channels' names {len(options.channels)}.")
        for at, new in zip(places, options.channels, strict=True):
            channels[at] = _renamed(found[at], new)
    rest = [
        at for at in range(len(found)) if not any(options.selects("exclude", x[at].name) for x in (found, channels))
    ]
    reasons = dict(zip(rest, why_left_out([channels[at] for at in rest], are_chosen), strict=True))
    if options.channels is not None and len(options.channels) != len(found):
        reasons |= {at: reasons[at] or "not among 'channels'" for at in rest if at not in places}
    kept = [at for at in rest if not reasons[at] or options.selects("include", channels[at].name)]
    if not kept and are_chosen:  # somebody picked just these, so their names mean something else
        kept = rest
    if not kept:
        raise BrainzooError(
            f"{name} has no EEG or fNIRS channel, only {listing(names(channels))}. The option 'include' keeps any."
        )
    left_out = {each.name: reasons.get(at, EXCLUDED) for at, each in enumerate(channels) if at not in kept}
    chosen = (channels[at] for at in kept)
    return Selection(kept, tuple(replace(x, type=UNKNOWN) if x.type == AUXILIARY else x for x in chosen), left_out)


def chosen_channels(
    found: Channels, name: str, options: ReadOptions, are_chosen: bool = False
) -> tuple[list[int], Channels, dict[str, str]]:
    """The places of the brain channels, those channels with the user's corrections, and why the rest are none."""
    selection = select_channels(found, name, options, are_chosen)
    everything = [*names(selection.channels), *selection.left_out, *names(found)]
    for key in ("exclude", "include"):
        for wanted in getattr(options, key):
            if not any(options.model_copy(update={key: (wanted,)}).selects(key, each) for each in everything):
                notify(f"{name}: {unknown(f'channel to {key}', wanted, everything)}")
    if left_out := [each for each, reason in selection.left_out.items() if reason != EXCLUDED]:
        notify(f"Left out channels that are not brain signals: {listing(left_out)}.")
    channels = _with_distances(_with_types(list(selection.channels), options), name, options)
    types = {channel.type for channel in channels}
    is_usable = {"unit": types & {EEG, *HAEMOGLOBIN}, "distance_mm": types & set(FNIRS)}
    notify_of_unused(
        options, f"channels of the type {listing(sorted(types))}", [k for k, v in is_usable.items() if not v]
    )
    return selection.kept, channels, selection.left_out


def choose_channels(found: Channels, name: str, options: ReadOptions) -> tuple[list[int], Channels]:
    return chosen_channels(found, name, options)[:2]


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
