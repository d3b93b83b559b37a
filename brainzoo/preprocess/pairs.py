"""Haemoglobin as optode pairs, for models that share their weights across them."""

from dataclasses import replace
from typing import Annotated

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify
from brainzoo.common.names import natural_order
from brainzoo.common.settings import added
from brainzoo.data.channels import HAEMOGLOBIN, names, without_kind
from brainzoo.data.recording import Recording
from brainzoo.preprocess.step import Learnt, PointwiseStep, register_step


@register_step("pair_up")
class PairUp(PointwiseStep):
    """Keep HbO and then HbR of each pair, in µM, with the pairs in the order of their names."""

    optional: Annotated[bool, added(False)] = False  # without any pair, keep all channels

    def apply(self, recording: Recording, learnt: Learnt) -> Recording:
        places: dict[str, dict[str, int]] = {kind: {} for kind in HAEMOGLOBIN}
        for at, channel in enumerate(recording.channels):
            if channel.type in HAEMOGLOBIN:
                places[channel.type][without_kind(channel.name)] = at
        pairs = natural_order(places["hbo"].keys() & places["hbr"].keys())
        if not pairs and not self.optional:
            raise BrainzooError(
                f"{recording.name or 'The data'} has no pair of HbO and HbR channels, such as 'S1_D1 hbo' and "
                f"'S1_D1 hbr', but {listing(names(recording.channels))}. This model takes fNIRS only."
            )
        kept = [places[kind][pair] for pair in pairs for kind in HAEMOGLOBIN] or list(range(len(recording.channels)))
        if lone := [each.name for at, each in enumerate(recording.channels) if at not in kept]:
            notify(f"Left out channels that are no half of a haemoglobin pair: {listing(lone)}.")
        paired = recording.pick(kept)
        to_micro = np.array([[1e6 if channel.unit == "M" else 1.0] for channel in paired.channels])
        channels = tuple(replace(channel, unit=None) for channel in paired.channels)
        return replace(paired, samples=paired.signal * to_micro, channels=channels)
