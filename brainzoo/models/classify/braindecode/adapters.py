"""What is particular to those of braindecode's models that know their channels or patches by a table."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from torch import Tensor

from brainzoo.common.errors import BrainzooError
from brainzoo.models.base.shape import Shape

Tensors = Mapping[str, Tensor]


class Adapter:
    takes_channels = True  # their names and places
    may_be_new: tuple[str, ...] = ()  # tensors that its authors start afresh for fine-tuning

    def __init__(self, *follow_channels: str) -> None:
        self.follow_channels = follow_channels  # tensors that the module works out from those, and never inherits

    def call(self, shape: Shape) -> dict[str, Any]:
        """Further arguments of the module's `forward`."""
        return {}

    def carried(self, tensors: Tensors, source: Shape, own: Tensors, shape: Shape) -> Tensors:
        """An encoder's tensors, for a module of another `shape`. One that is left out keeps its `own` value."""
        return {name: tensor for name, tensor in tensors.items() if name not in self.follow_channels}


class _Labram(Adapter):
    may_be_new = ("fc_norm.weight", "fc_norm.bias")

    def call(self, shape: Shape) -> dict[str, Any]:
        """From scratch a name only picks an embedding, so channels that it does not know get spare ones."""
        known = [each.upper() for each in import_module("braindecode.models.labram").LABRAM_CHANNEL_ORDER]
        given = [each.upper() for each in shape.channel_names] or [""] * shape.n_channels
        if len(given) > len(known):
            raise BrainzooError(f"braindecode:Labram takes at most {len(known)} channels, not {len(given)}.")
        spare = (each for each in known if each not in given)
        return {"ch_names": [each if each in known else next(spare) for each in given]}

    def carried(self, tensors: Tensors, source: Shape, own: Tensors, shape: Shape) -> Tensors:
        learnt, needed = tensors["temporal_embedding"], own["temporal_embedding"].shape[1]
        if needed > learnt.shape[1]:
            raise BrainzooError(f"These weights take trials of up to {learnt.shape[1] - 1} s. Shorten --epoch.")
        return {**tensors, "temporal_embedding": learnt[:, :needed]}


class _Biot(Adapter):
    def carried(self, tensors: Tensors, source: Shape, own: Tensors, shape: Shape) -> Tensors:
        rows = [source.channel_names.index(name) for name in shape.channel_names]
        return {**tensors, "encoder.channel_tokens.weight": tensors["encoder.channel_tokens.weight"][rows]}


class _NoChannels(Adapter):
    takes_channels = False


_ADAPTERS = {
    "BENDR": _NoChannels(),  # it would insist on those of its pretraining
    "STEEGFormer": _NoChannels(),  # it would number them otherwise whenever the Hub can be reached
    "BIOT": _Biot(),
    "EEGPT": Adapter("chans_id"),
    "Labram": _Labram(),
    "SignalJEPA_Contextual": Adapter("pos_encoder.pos_encoder_spat.weight"),
}


def adapter_of(name: str, settings: Mapping[str, Any] | None = None) -> Adapter:
    if settings and settings.get("channel_embedding") == "pretrain_aligned":  # one table then serves every cap
        return Adapter()
    return _ADAPTERS.get(name, Adapter())
