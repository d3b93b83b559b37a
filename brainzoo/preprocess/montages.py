"""Which channels a decoder expects from whom."""

from collections import Counter
from dataclasses import replace

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify
from brainzoo.common.settings import Settings
from brainzoo.data.channels import UNKNOWN, Channels, are_unnamed, match_channels, names
from brainzoo.data.dataset import Dataset
from brainzoo.data.recording import Recording

NEW_SUBJECT = -1


class ChannelMismatchError(BrainzooError):
    """The data lacks channels that the decoder needs."""

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(f"{cause} {remedy}".strip())
        self.cause = cause


class Montages(Settings):
    """The subjects that a decoder was fitted to, and the channels it takes from anybody else."""

    channels: Channels
    subjects: tuple[str, ...]
    own_channels: dict[str, Channels] = {}  # noqa: RUF012  # subjects whose channels are not `channels`
    takes_any: bool = False  # the model has no need of these channels

    @classmethod
    def of(cls, trials: Dataset, like: Channels | None = None) -> "Montages":
        """The montages in `trials`. The commonest is the default, in the order and spelling of `like`."""
        identities = trials.identities
        found: dict[str, Channels] = {}
        for index, row in zip(*np.unique(trials.recording_of_row, return_index=True), strict=True):
            found.setdefault(str(identities[row]), trials.recordings[index].channels)

        votes = Counter(frozenset(channel.key for channel in channels) for channels in found.values())
        commonest = max(found.values(), key=lambda channels: votes[frozenset(each.key for each in channels)])
        default = _arranged(commonest, like) if like else commonest
        others = {who: channels for who, channels in found.items() if not match_channels(default, channels).is_exact}
        return cls(channels=default, subjects=tuple(found), own_channels=others)

    def channels_of(self, subject: str) -> Channels:
        return self.own_channels.get(subject, self.channels)

    def number_subjects(self, identities: np.ndarray) -> np.ndarray:
        """Each row's place in `subjects`, or `NEW_SUBJECT`."""
        numbers = {subject: number for number, subject in enumerate(self.subjects)}
        return np.array([numbers.get(identity, NEW_SUBJECT) for identity in identities], dtype=np.int64)

    def select(self, trials: Dataset) -> Dataset:
        """`trials` with exactly the expected channels, in the expected order."""
        if self.takes_any:
            return trials
        return trials.map(lambda recording, subject: (_select(recording, self.channels_of(subject)), None))


def _arranged(channels: Channels, like: Channels) -> Channels:
    """The channels that `like` has too, in its order, then the rest by name: a file's order has no effect."""
    match = match_channels(like, channels)
    if are_unnamed(channels) and not match.is_exact:
        return channels
    shared = [
        replace(channels[at], name=channel.name)
        for channel, at in zip(like, match.sources, strict=True)
        if at is not None
    ]
    return (*shared, *sorted(match.unused, key=lambda channel: channel.key))


def _select(recording: Recording, wanted: Channels) -> Recording:
    recording = _as_the_decoder_knew_it(recording, wanted)
    match = match_channels(wanted, recording.channels)
    if match.missing:
        remedy = "Use `finetune`, which fits a new aligner to the channels you have."
        if left_out := [name for name in names(match.missing) if name in recording.left_out]:
            remedy += (
                f" The file has {listing(left_out)}, but no brain signal in them; the option 'include' keeps them."
            )
        raise ChannelMismatchError(f"The data lacks channels that the decoder needs: {match}.", remedy)
    if match.by_position:
        notify("Channels were matched by position, because one side has no names. Check their order.")
    if match.unused:
        notify(f"Channels: {match}. `finetune` can fit a new aligner that uses them all.")
    for expected, at in zip(wanted, match.indices, strict=True):
        # Intensity and optical density go by the same names.
        if len({expected.type, recording.channels[at].type} - {UNKNOWN}) > 1:
            raise ChannelMismatchError(
                f"The decoder takes '{expected.name}' as {expected.type}, but the data holds "
                f"{recording.channels[at].type}. Give it data of that kind, or train a decoder on this data."
            )
    return recording.pick(match.indices, wanted)


def _as_the_decoder_knew_it(recording: Recording, wanted: Channels) -> Recording:
    """A decoder may know a channel by its name in the file, or from before its type and unit were understood."""
    known, channels, gains = {channel.key: channel for channel in wanted}, [], []
    for channel in recording.channels:
        name, gain = recording.as_read.get(channel.key, (channel.name, 1.0))
        expected = known.get(channel.key) or known.get(name.strip().casefold())
        is_older = expected is not None and (expected.key != channel.key or expected.type == UNKNOWN)
        channels.append(expected if expected and is_older and (expected.key != channel.key or gain != 1) else channel)
        gains.append(gain if expected and is_older and expected.unit not in ("V", "M") else 1.0)
    if tuple(channels) == recording.channels:
        return recording
    older = replace(recording, samples=recording.signal / np.array(gains)[:, None], as_read={})
    return older.pick(list(range(len(channels))), tuple(channels))
