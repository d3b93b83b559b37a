"""The base class of neural architectures, and the adapter that lets any torch module be one."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from brainzoo.common.errors import BrainzooError
from brainzoo.models.base.batch import Batch
from brainzoo.models.base.task_hooks import AlignerHooks, ClosedFormHooks, SentenceHooks


class Network(SentenceHooks, ClosedFormHooks, AlignerHooks, nn.Module):
    """The base class of neural architectures.

    A subclass defines `forward_features` and a `head`. The other methods have defaults that suit most networks. For
    text, subclass `TextNetwork`, and for forecasting, `Forecaster`.

    Attributes:
        head: The layer from the features to the logits.
        label_smoothing: The share of each training label that is spread over the other classes.
    """

    head: nn.Module
    label_smoothing = 0.0

    def forward_features(self, signal: Tensor) -> Tensor:
        """Describe each trial.

        Args:
            signal: The trials, as `(trial, channel, time)`.

        Returns:
            The features, as `(trial, feature)`.
        """
        raise NotImplementedError

    def forward_head(self, features: Tensor) -> Tensor:
        """Turn features into the output.

        Args:
            features: What `forward_features` gave.

        Returns:
            The logits, as `(trial, class)`.
        """
        return self.head(features)

    def forward(self, signal: Tensor) -> Tensor:
        """Run the whole network.

        Args:
            signal: The trials, as `(trial, channel, time)`.

        Returns:
            The logits, as `(trial, class)`.
        """
        return self.forward_head(self.forward_features(signal))

    def batch_loss(self, batch: Batch) -> tuple[Tensor, dict[str, Tensor]]:
        """Say what training lowers. By default it is the cross-entropy, or for regression the squared error.

        Args:
            batch: Some trials, with their `signal` and `target`.

        Returns:
            The mean loss, and other means by name for the metrics log.
        """
        logits = self(*self.model_input(batch))
        if batch.values is not None:
            return functional.mse_loss(logits.reshape_as(batch.values), batch.values), {}
        accuracy = (logits.argmax(dim=1) == batch.target).float().mean()
        if batch.weight is None:
            loss = functional.cross_entropy(logits, batch.target, label_smoothing=self.label_smoothing)
            return loss, {"accuracy": accuracy}
        losses = functional.cross_entropy(logits, batch.target, reduction="none", label_smoothing=self.label_smoothing)
        return (batch.weight * losses).mean(), {"accuracy": accuracy}

    def validate(self, trials: Batch) -> dict[str, Tensor]:
        """Measure the network after each epoch.

        Args:
            trials: The validation trials.

        Returns:
            Means by name. The lowest `criterion`, or else `loss`, marks the best epoch.
        """
        return mean_over_chunks(self.batch_loss, trials, next(self.parameters()).device)

    def own_penalty(self) -> Tensor | float:
        """Give a penalty of its own on the weights.

        Returns:
            What is added to the training loss.
        """
        return 0.0

    def penalised_weights(self) -> list[nn.Parameter]:
        """Say which weights the L1 and L2 penalties apply to.

        Returns:
            By default all but the biases and the gains of normalisation.
        """
        return [weight for weight in self.parameters() if weight.ndim > 1]

    def constrain(self) -> None:
        """Change the weights after each update, for example to limit their norm. No gradients are kept."""

    def prepare(self, trials: Batch) -> None:
        """Set weights from the data before training from scratch. No gradients are kept.

        Args:
            trials: The training trials.
        """

    def core(self) -> "Network":
        """Say which network does the task.

        Returns:
            This one. A network that wraps another, as `ridge_aligner` does, gives that.
        """
        return self

    def output_layer(self) -> nn.Module:
        """Say which layer is replaced when fine-tuning to new labels.

        Returns:
            By default, `head`.
        """
        return self.head

    def inherit(self, pretrained: Any, calibration: Batch, same_labels: bool) -> list[nn.Parameter]:
        """Take over a pretrained network's weights before fine-tuning.

        Args:
            pretrained: A trained network of the same architecture.
            calibration: The new person's trials.
            same_labels: Whether their labels mean what they meant to `pretrained`.

        Returns:
            The parameters that are new, and so train first.
        """
        head = self.output_layer()
        prefix = next(f"{name}." for name, module in self.named_modules() if module is head)
        inherited = {
            name: tensor
            for name, tensor in pretrained.state_dict().items()
            if same_labels or not name.startswith(prefix)
        }
        self.load_state_dict(self.state_dict() | inherited)
        return [] if same_labels else list(head.parameters())


def mean_over_chunks(
    measure: Callable[[Batch], tuple[Tensor, dict[str, Tensor]]], trials: Batch, device: torch.device
) -> dict[str, Tensor]:
    sums: dict[str, Any] = defaultdict(float)
    for chunk in trials.chunks():
        loss, others = measure(chunk.to(device))
        for name, mean in {"loss": loss, **others}.items():
            sums[name] += mean * len(chunk)
    return {name: total / len(trials) for name, total in sums.items()}


class PlainModule(Network):
    """Any module from `(trial, channel, time)` to logits. Its last `nn.Linear` counts as its head."""

    def __init__(self, module: nn.Module) -> None:
        super().__init__()
        self.module = module

    def forward(self, signal: Tensor) -> Tensor:
        return self.module(signal)

    def forward_features(self, signal: Tensor) -> Tensor:
        seen: list[Tensor] = []
        with self.output_layer().register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0])):
            self.module(signal)
        return seen[-1].flatten(1)

    def output_layer(self) -> nn.Module:
        linear = [layer for layer in self.module.modules() if isinstance(layer, nn.Linear)]
        if not linear:
            raise BrainzooError(
                f"{type(self.module).__name__} has no nn.Linear to serve as its head. To encode or fine-tune "
                "with it, subclass brainzoo.Network and define `forward_features` and `head`."
            )
        return linear[-1]
