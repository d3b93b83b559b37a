"""One of braindecode's modules as a `Network`."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from brainzoo.common.errors import BrainzooError, first_line, listing, notify
from brainzoo.data.electrodes import position_of
from brainzoo.models.base.network import Network
from brainzoo.models.base.shape import Shape
from brainzoo.models.classify.braindecode import adapters
from brainzoo.models.classify.braindecode.arguments import as_arguments, defaults_of
from brainzoo.models.classify.braindecode.library import model_classes
from brainzoo.models.classify.braindecode.suits import SUITS, Suit

HEAD = "final_layer"  # braindecode's name for it in every model


class BraindecodeNetwork(Network):
    goes_by_channel_names = True

    def __init__(self, name: str, shape: Shape, settings: Mapping[str, Any]) -> None:
        super().__init__()
        self.name, self.shape, self.settings = name, shape, dict(settings)
        self.adapter = adapters.adapter_of(name, settings)
        model_class, suit = model_classes()[name], SUITS.get(name, Suit())
        defaults = defaults_of(model_class)
        arguments = {key: max(2, round(defaults[key] * suit.scale(shape))) for key in suit.lengths}
        arguments |= as_arguments(model_class, settings)
        self.padding = -shape.n_times % (defaults | arguments)[suit.patch] if suit.patch else 0
        self.call = self.adapter.call(shape)
        signal = {
            "n_outputs": max(1, shape.n_outputs),
            "n_chans": shape.n_channels,
            "n_times": shape.n_times + self.padding,
            "sfreq": shape.sfreq,
            "chs_info": _describe_channels(shape) if self.adapter.takes_channels else None,
        }
        with self._explained():
            self.module: nn.Module = model_class(**signal, **arguments)
            self._try_out()

    def __reduce__(self) -> tuple[Any, ...]:
        """Torch refuses to pickle the layers with a limit on their norm, which many of these have."""
        return _rebuilt, (self.name, self.shape, self.settings, self.state_dict(), self.training)

    def forward(self, signal: Tensor) -> Tensor:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # torch's, on how braindecode pads and transforms
            logits = self.module(functional.pad(signal, (0, self.padding)) if self.padding else signal, **self.call)
        return logits.reshape(signal.shape[0], -1)

    def forward_features(self, signal: Tensor) -> Tensor:
        head, seen = self.output_layer(), []
        with ExitStack() as hooks:
            for layer in head if isinstance(head, nn.ModuleList) else [head]:
                hooks.enter_context(layer.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0])))
            logits = self(signal)
        return torch.cat([each.reshape(signal.shape[0], -1) for each in seen or [logits]], dim=1)

    def output_layer(self) -> nn.Module:
        return self.module.get_submodule(HEAD)

    def inherit(self, pretrained: Any, calibration: Any, same_labels: bool) -> list[nn.Parameter]:
        own, theirs = self.module.state_dict(), pretrained.module.state_dict()
        if pretrained.shape.n_outputs == 0:  # an encoder, which is built anew for each cap and window
            theirs = self.adapter.carried(theirs, pretrained.shape, own, self.shape)
        # A few models have more layers that follow the number of classes than their head.
        kept = {
            name: theirs[name]
            for name, tensor in own.items()
            if name in theirs and theirs[name].shape == tensor.shape and (same_labels or not name.startswith(HEAD))
        }
        notify_of_dropped(name for name, each in theirs.items() if name not in kept and each.is_floating_point())
        self.module.load_state_dict(own | kept)
        return [each for name, each in self.module.named_parameters() if name not in kept and each.requires_grad]

    @torch.no_grad()
    def _try_out(self) -> None:
        """This also gives lazy layers their weights."""
        noise = np.random.default_rng(0).standard_normal((2, self.shape.n_channels, self.shape.n_times), np.float32)
        logits = self.eval()(torch.from_numpy(noise))
        self.train()
        if logits.shape[1] != max(1, self.shape.n_outputs):
            raise ValueError(f"it gives {logits.shape[1]} values a trial, and not one per class.")
        if not logits.isfinite().all():
            raise ValueError("its output is not finite. It may need channels with their 10-20 names.")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                yield
        except BrainzooError:
            raise
        except Exception as error:  # a model objects to a shape in any way, assertions included
            shape = self.shape
            raise BrainzooError(
                f"braindecode:{self.name} cannot be built for {shape.n_channels} channels and {shape.n_times} samples "
                f"at {shape.sfreq:g} Hz: {first_line(error):.300} Try longer trials, another rate or other arguments."
            ) from error


def notify_of_dropped(names: Iterable[str]) -> None:
    if dropped := [name for name in names if not name.startswith(HEAD)]:
        notify(
            f"These pretrained tensors have no place in the model for your data, and are not used: {listing(dropped)}."
        )


def _rebuilt(
    name: str, shape: Shape, settings: Mapping[str, Any], tensors: Mapping[str, Tensor], training: bool
) -> BraindecodeNetwork:
    with torch.random.fork_rng(devices=[]):
        network = BraindecodeNetwork(name, shape, settings)
    network.load_state_dict(tensors)
    return network.train(training)


def _describe_channels(shape: Shape) -> list[dict[str, Any]]:
    """As MNE's `info["chs"]` has them. An unknown place is all zeros."""
    channels = []
    for name in shape.channel_names or map(str, range(shape.n_channels)):
        place = np.zeros(12)
        if (position := position_of(name)) is not None:
            place[:3] = position
        channels.append({"ch_name": name, "kind": "eeg", "loc": place})
    return channels
