"""Choosing channels, and re-referencing."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, PositiveInt

from brainzoo.common.errors import BrainzooError, listing, notify
from brainzoo.common.settings import Name, added
from brainzoo.data.channels import EEG, UNKNOWN, Channel, are_unnamed, match_channels, names
from brainzoo.data.recording import Recording
from brainzoo.preprocess.step import Learnt, PointwiseStep, register_step

ChannelNames = Annotated[tuple[Name, ...], Field(min_length=1)]


def find_channels(recording: Recording, wanted: tuple[str, ...], step: str) -> list[int]:
    match = match_channels(tuple(Channel(name) for name in wanted), recording.channels)
    if missing := names(match.missing):
        raise BrainzooError(
            f"The step {step} needs the channels {listing(missing)}, but {recording.name or 'the data'} has "
            f"{listing(names(recording.channels), 30)}."
        )
    return match.indices


@register_step("pick_channels")
class PickChannels(PointwiseStep):
    """Keep these channels, in this order."""

    channels: ChannelNames
    at_least: Annotated[PositiveInt | None, added(None)] = None  # some may be absent; the rest get these spellings

    def apply(self, recording: Recording, learnt: Learnt) -> Recording:
        if self.at_least is None:
            return recording.pick(find_channels(recording, self.channels, self.name))
        found = _places_of(self.channels, recording)
        _require_enough(list(found), self.channels, self.at_least, recording)
        if unused := [each.name for at, each in enumerate(recording.channels) if at not in found.values()]:
            notify(f"The model does not know these channels, so they are left out: {listing(unused)}.")
        renamed = tuple(replace(recording.channels[at], name=name) for name, at in found.items())
        return recording.pick(list(found.values()), renamed)


@register_step("bipolar")
class Bipolar(PointwiseStep):
    """Give differences of electrodes, named like `F3-C3`. A channel that is such a pair already stays as it is."""

    channels: ChannelNames
    at_least: PositiveInt | None = None  # by default all must be there

    def apply(self, recording: Recording, learnt: Learnt) -> Recording:
        sources = {}
        for pair in self.channels:
            ends = list(_places_of(tuple(pair.split("-")), recording).values())
            if len(ends) == 2 or (ends := list(_places_of((pair,), recording).values())):
                sources[pair] = ends
        bad = {pair.casefold(): "a bad electrode" for pair, ends in sources.items() if recording.is_bad[ends].any()}
        _require_enough(list(sources), self.channels, self.at_least or len(self.channels), recording)
        if absent := [pair for pair in self.channels if pair not in sources]:
            notify(f"The data has no electrodes for these pairs, so they are left out: {listing(absent, 20)}.")
        lone = {pair: recording.channels[ends[0]].name for pair, ends in sources.items() if len(ends) == 1}
        if taken := [
            f"{name} as {pair}" for pair, name in lone.items() if pair.split("-")[-1].casefold() not in name.casefold()
        ]:
            notify(f"The data does not say what these are referred to. It gives {listing(taken)}.")
        weights = np.zeros((len(sources), len(recording.channels)))
        for row, (pair, ends) in zip(weights, sources.items(), strict=True):
            row[ends] = 0 if pair.casefold() in bad else [1, -1][: len(ends)]
        used = weights.any(axis=0)
        channels = tuple(Channel(pair, EEG, recording.channels[ends[0]].unit) for pair, ends in sources.items())
        return replace(recording, samples=weights[:, used] @ recording.signal[..., used, :], channels=channels, bad=bad)


def _places_of(wanted: tuple[str, ...], recording: Recording) -> dict[str, int]:
    """By name alone. Of two spellings of one electrode, such as T3 and T7, the first takes it."""
    found: dict[str, int] = {}
    for name in () if are_unnamed(recording.channels) else wanted:
        places = match_channels((Channel(name),), recording.channels).indices
        if places and places[0] not in found.values():
            found[name] = places[0]
    return found


def _require_enough(found: list[str], wanted: tuple[str, ...], fewest: int, recording: Recording) -> None:
    if len(found) < fewest:
        raise BrainzooError(
            f"The model needs at least {fewest} of the channels {listing(wanted, 20)}, but "
            f"{listing(names(recording.channels), 20)} give {len(found)}. If these are the wrong names, give "
            "the right ones with --read channels=[...]."
        )


@register_step("reference")
class Reference(PointwiseStep):
    """Subtract the mean of all good EEG channels, or that of the named ones, which are then dropped."""

    to: Literal["average"] | ChannelNames = "average"

    def needs_trials(self) -> bool:
        # The average must be over the checkpoint's channels, not over whatever else a file holds.
        return self.to == "average"

    def apply(self, recording: Recording, learnt: Learnt) -> Recording:
        is_bad = recording.is_bad
        good = [at for at, each in enumerate(recording.channels) if each.type in (EEG, UNKNOWN) and not is_bad[at]]
        named = [] if self.to == "average" else find_channels(recording, self.to, self.name)
        if not good or not set(named) <= set(good):
            raise BrainzooError(f"The reference of {recording.name or 'the data'} must be good EEG channels.")
        signal = recording.signal.astype(float)
        signal[..., good, :] -= signal[..., named or good, :].mean(axis=-2, keepdims=True)
        return replace(recording, samples=signal).pick([at for at in range(len(is_bad)) if at not in named])
