"""From any device's samples to a receiver: its brain channels, in SI units."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from brainzoo.data.channels import Channels, names
from brainzoo.data.recording import Recording
from brainzoo.live.receiver import Receiver
from brainzoo.sources.cleaning.amplitudes import to_si_units
from brainzoo.sources.cleaning.contents import choose_channels
from brainzoo.sources.cleaning.repair import with_dead_channels
from brainzoo.sources.formats.stream_channels import channels_of, labels_of, optodes_of

_FIRST_SECONDS = 2  # of signal, whose size shows its unit


def follow(
    receive: Callable[[], tuple[np.ndarray, np.ndarray]],
    header: dict[str, Any],
    name: str,
    sfreq: float,
    session: Receiver,
) -> NoReturn:
    """Until `receive`, which gives `(channel, time)` and the stamps, raises. `header` is LSL's, in pyxdf's form."""
    first = [receive()]
    while sum(len(stamps) for _, stamps in first) < _FIRST_SECONDS * sfreq:
        first.append(receive())
    signal, stamps = (np.concatenate(parts, axis=-1) for parts in zip(*first, strict=True))
    with session.working():
        kept, like, gains = describe_stream(header, signal, name, sfreq, session)
    session.connect(like, optodes_of(header))
    while True:
        session.push(gains * signal[kept], stamps, name)
        signal, stamps = receive()


def describe_stream(
    header: dict[str, Any], signal: np.ndarray, name: str, sfreq: float, session: Receiver
) -> tuple[list[int], Recording, np.ndarray]:
    """The places of the brain channels, a recording like them, and the factors that bring them to SI units."""
    options = session.options
    found = channels_of({"info": header}, np.nan_to_num(signal))
    options = options.over({"include": [each.name for each in found if each.name in names(session.known_channels)]})
    kept, channels = choose_channels(found, name, options)
    channels = _with_geometry(channels, session.known_channels)
    raw = Recording(
        np.nan_to_num(signal[kept]), channels, options.sfreq or sfreq, onsets=np.zeros(0), is_raw=True, name=name
    )
    labels = dict(zip((each.key for each in found), labels_of({"info": header}), strict=False))
    raw = replace(raw, as_read={each.key: (labels[each.key], 1.0) for each in channels if labels.get(each.key)})
    scaled = with_dead_channels(to_si_units(raw, options.unit), signal[kept])
    sizes = [np.abs(each.signal).max(axis=1, keepdims=True) for each in (scaled, raw)]
    is_live = sizes[1] > 0
    gains = sizes[0] / np.where(is_live, sizes[1], 1)
    return kept, scaled, np.where(is_live, gains, np.median(gains[is_live]) if is_live.any() else 1)


def _with_geometry(channels: Channels, trained: Channels) -> Channels:
    """Streams seldom say where their optodes are, but the checkpoint knows those of the same name."""
    known = {channel.pair.casefold(): channel for channel in trained if channel.distance}
    return tuple(
        replace(channel, distance=like.distance, position=like.position)
        if not channel.distance and (like := known.get(channel.pair.casefold()))
        else channel
        for channel in channels
    )
