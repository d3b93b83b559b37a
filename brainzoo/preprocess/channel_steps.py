"""Choosing channels, and re-referencing."""

from dataclasses import replace
from typing import Annotated, Literal

from pydantic import Field

from brainzoo.common.errors import BrainzooError, listing
from brainzoo.common.settings import Name
from brainzoo.data.channels import EEG, UNKNOWN, Channel, match_channels, names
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

    def apply(self, recording: Recording, learnt: Learnt) -> Recording:
        return recording.pick(find_channels(recording, self.channels, self.name))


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
