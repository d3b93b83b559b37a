"""The one training loop."""

from __future__ import annotations

import math
import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

import torch
from torch import Tensor, nn
from torch.optim import Optimizer, lr_scheduler

from brainzoo.common.accelerators import requested_device
from brainzoo.common.errors import BrainzooError, notify
from brainzoo.common.progress import progress_bar
from brainzoo.models.base.backends import seeded
from brainzoo.models.base.batch import Batch
from brainzoo.models.base.network import Network, mean_over_chunks
from brainzoo.training.config import Schedule
from brainzoo.training.journal import Curve, Journal

if TYPE_CHECKING:
    from accelerate import Accelerator

_FEWEST_TO_FUSE = 2_000_000  # parameters


def make_accelerator() -> Accelerator:
    from accelerate import Accelerator

    # Accelerate joins CPU processes into one group only when it is told that it runs on the CPU.
    is_cpu_group = "WORLD_SIZE" in os.environ and requested_device() == torch.device("cpu")
    return Accelerator(cpu=is_cpu_group or not torch.accelerator.is_available(), device_placement=False)


def _device_for(network: Network, accelerator: Accelerator) -> torch.device:
    requested = requested_device()
    # Each process of a group has been given its own.
    device = requested if requested and not accelerator.use_distributed else accelerator.device
    if device.type == "mps" and any(
        each.dtype == torch.float64 for each in (*network.parameters(), *network.buffers())
    ):
        if requested:
            notify("This network needs 64-bit numbers, which Apple's GPUs lack, so it trains on the CPU.")
        return torch.device("cpu")
    return device


def best_record(curve: Curve) -> dict[str, float]:
    """The epoch whose weights are kept: the best on the validation trials, or else the last."""
    return min(curve, key=criterion) if "validation_loss" in curve[0] else curve[-1]


def criterion(record: Mapping[str, float]) -> float:
    return record.get("validation_criterion", record["validation_loss"])


def train_network(
    network: Network,
    training: Batch,
    validation: Batch | None,
    schedule: Schedule,
    *,
    seed: int,
    stage: str,
    journal: Journal,
    only: Sequence[nn.Parameter] | None = None,
    learning_rates: Sequence[float] | None = None,
) -> Curve:
    """Train `network` in place and return its learning curve. It resumes what `journal` has of `stage`.

    only: train these parameters alone, with dropout off and normalisation statistics fixed.
    learning_rates: a rate per epoch, in place of the schedule's epochs and rates.
    """
    n_epochs = schedule.epochs if learning_rates is None else len(learning_rates)
    if n_epochs == 0:
        raise BrainzooError("With 0 epochs the network would get no update. Set training.epochs to 1 or more.")
    accelerator = make_accelerator()
    network.held_out = None  # they were those of other weights
    with _training_only(network, only) as parameters:
        lengths = None if schedule.objective == "warmup" else network.lengths(training)
        device = _device_for(network, accelerator)
        network.to(device)
        optimizer = _make_optimizer(parameters, schedule)
        progress = journal.begin(stage)
        curve = progress.curve
        best = _restore(progress.tensors, network, optimizer) if curve else {}
        end_epoch = _make_scheduler(optimizer, schedule, learning_rates)
        for record in curve:
            end_epoch(record)
        objective, wrapped = accelerator.prepare(_Objective(network, schedule), optimizer)
        stepper = optimizer if _is_plain(accelerator) else wrapped
        if curve and not _is_finished(curve, n_epochs, schedule):
            notify(f"Resumed '{stage}' after epoch {len(curve)}.")

        with progress_bar(stage, n_epochs, len(curve), shown=accelerator.is_main_process) as advance:
            while not _is_finished(curve, n_epochs, schedule):
                record = {"epoch": len(curve) + 1, "learning_rate": optimizer.param_groups[0]["lr"]}
                network.train(only is None)
                # Each epoch's randomness follows from its number, so a resumed run needs no generator's state.
                with seeded(seed, len(curve)):
                    batches = _make_batches(_draw_rows(len(training), schedule), schedule.batch_size, lengths)
                with seeded(seed, len(curve), accelerator.process_index + 1):
                    record |= _train_epoch(
                        objective, stepper, network, training, batches, schedule, accelerator, device
                    )
                if validation is not None:
                    record |= _validate(network, validation, schedule, accelerator, device)
                if not all(map(math.isfinite, record.values())):
                    raise BrainzooError(
                        f"The loss became NaN or infinite in epoch {record['epoch']}. Lower the learning rate, "
                        "or scale the signal with a recipe step such as robust_scale."
                    )
                curve.append(record)
                if validation is not None and best_record(curve) is record:
                    best = {name: tensor.clone() for name, tensor in network.state_dict().items()}
                end_epoch(record)
                if journal.is_due or _is_finished(curve, n_epochs, schedule):
                    journal.save(stage, _snapshot(network, optimizer, best))
                advance(f"loss {record.get('validation_loss', record['loss']):.3f}")

    if best:
        network.load_state_dict(best)
    network.zero_grad()
    network.cpu().eval()
    return curve


def _is_plain(accelerator: Accelerator) -> bool:
    """Then Accelerate's wrappers do nothing, and take longer over it than a small network does over its step."""
    return not (accelerator.scaler or accelerator.use_distributed)


class _Objective(nn.Module):
    """The loss as a module, because processes share gradients only for what runs inside one `forward`."""

    def __init__(self, network: Network, schedule: Schedule) -> None:
        super().__init__()
        self.network, self.schedule = network, schedule
        self.penalised = [weight for weight in network.penalised_weights() if weight.requires_grad]

    def forward(self, batch: Batch) -> tuple[Tensor, dict[str, Tensor]]:
        if self.schedule.augment:
            batch = replace(batch, signal=self.schedule.augment.apply(batch.signal))
        if self.schedule.noise:
            batch = replace(batch, signal=batch.signal + self.schedule.noise * torch.randn_like(batch.signal))
        is_warmup = self.schedule.objective == "warmup"
        loss, others = (self.network.warmup_loss if is_warmup else self.network.batch_loss)(batch)
        penalty = self.network.own_penalty()
        total = loss + penalty if isinstance(penalty, Tensor) or penalty else loss
        if is_warmup and torch.distributed.is_initialized():  # each process must report on every parameter
            total = total + 0 * sum(parameter.sum() for parameter in self.network.parameters())
        if self.schedule.l1:
            total = total + self.schedule.l1 * sum(weight.abs().sum() for weight in self.penalised)
        if self.schedule.l2:
            total = total + self.schedule.l2 * sum(weight.square().sum() for weight in self.penalised)
        return total, {"loss": loss.detach(), **others}


def _draw_rows(n_rows: int, schedule: Schedule) -> Tensor:
    copies = max(schedule.augment.copies if schedule.augment else 1, math.ceil((schedule.min_epoch_size or 1) / n_rows))
    return torch.randperm(n_rows * copies)[: schedule.epoch_size] % n_rows


def _make_batches(order: Tensor, size: int, lengths: Tensor | None) -> Sequence[Tensor]:
    # Batches of equal size: a last batch of one would upset batch normalisation.
    n_batches = max(1, min(math.ceil(len(order) / size), len(order) // min(size, 2)))
    if lengths is None:
        return order.tensor_split(n_batches)
    batches = order[lengths[order].argsort(stable=True)].tensor_split(n_batches)
    return [batches[at] for at in torch.randperm(n_batches)]


def _train_epoch(
    objective: nn.Module,
    optimizer: Optimizer,
    network: Network,
    training: Batch,
    batches: Sequence[Tensor],
    schedule: Schedule,
    accelerator: Accelerator,
    device: torch.device,
) -> dict[str, float]:
    from accelerate.utils import broadcast

    rank, n_processes = accelerator.process_index, accelerator.num_processes
    logged: dict[str, list[tuple[Tensor, int]]] = defaultdict(list)
    backward = Tensor.backward if _is_plain(accelerator) else accelerator.backward
    for rows in batches:
        own = rows if n_processes == 1 else rows[rank::n_processes]
        size = len(own)
        # A process with no rows must still take part in the step; its weight is zero.
        total, means = objective(training[own if size else rows].to(device))
        optimizer.zero_grad()
        backward(total if n_processes == 1 else total * (size * n_processes / len(rows)))
        if schedule.clip:
            accelerator.clip_grad_norm_(network.parameters(), schedule.clip)
        optimizer.step()
        with torch.no_grad():
            network.constrain()
        for name, mean in means.items():
            logged[name].append((mean, size))
    if n_processes > 1:
        broadcast(list(network.buffers()))  # so that every process validates, and ends with, the same network
    sums = {name: _weighted_sum(*zip(*each, strict=True)) for name, each in logged.items()}
    return {name: float(accelerator.reduce(total, "sum")) / sum(map(len, batches)) for name, total in sums.items()}


def _weighted_sum(means: Sequence[Tensor], sizes: Sequence[int]) -> Tensor:
    stacked = torch.stack([torch.as_tensor(mean) for mean in means]).flatten()
    return (stacked * torch.tensor(sizes, device=stacked.device)).sum()


@torch.no_grad()
def _validate(
    network: Network, validation: Batch, schedule: Schedule, accelerator: Accelerator, device: torch.device
) -> dict[str, float]:
    network.eval()
    is_warmup = schedule.objective == "warmup"
    means = mean_over_chunks(network.warmup_loss, validation, device) if is_warmup else network.validate(validation)
    # Averaged, so that rounding cannot make one process stop before another.
    return {f"validation_{name}": float(accelerator.reduce(mean, "mean")) for name, mean in means.items()}


def _is_finished(curve: Curve, n_epochs: int, schedule: Schedule) -> bool:
    return bool(curve) and (len(curve) >= n_epochs or len(curve) - best_record(curve)["epoch"] >= schedule.patience)


@contextmanager
def _training_only(network: Network, only: Sequence[nn.Parameter] | None) -> Iterator[list[nn.Parameter]]:
    trainable = [parameter for parameter in network.parameters() if parameter.requires_grad]
    chosen = {id(parameter) for parameter in (trainable if only is None else only)}
    if not chosen:
        raise BrainzooError("The network has no parameter to train, so it would get no update.")
    try:
        for parameter in trainable:
            parameter.requires_grad_(id(parameter) in chosen)
        yield [parameter for parameter in trainable if parameter.requires_grad]
    finally:
        for parameter in trainable:
            parameter.requires_grad_(True)


def _make_optimizer(parameters: list[nn.Parameter], schedule: Schedule) -> Optimizer:
    if schedule.optimizer == "sgd":
        return torch.optim.SGD(parameters, schedule.learning_rate, momentum=0.9)
    if schedule.optimizer == "nadam":
        return torch.optim.NAdam(parameters, schedule.learning_rate)
    # Ten times as fast on a large layer. It rounds otherwise, so small networks, which gain little, keep their digits.
    is_large = sum(each.numel() for each in parameters) >= _FEWEST_TO_FUSE
    can_fuse = all(each.is_floating_point() and each.is_contiguous() for each in parameters)
    if schedule.optimizer == "adamw":
        return torch.optim.AdamW(parameters, schedule.learning_rate, weight_decay=schedule.weight_decay, fused=can_fuse)
    return torch.optim.Adam(parameters, schedule.learning_rate, fused=(is_large and can_fuse) or None)


def _make_scheduler(
    optimizer: Optimizer, schedule: Schedule, learning_rates: Sequence[float] | None
) -> Callable[[Mapping[str, float]], None]:
    """A function that sets the next epoch's rate from this epoch's record. Replaying a curve restores it."""
    if learning_rates is None and schedule.schedule == "plateau":
        plateau = lr_scheduler.ReduceLROnPlateau(
            optimizer, factor=schedule.plateau_factor, patience=schedule.plateau_patience
        )
        return lambda record: plateau.step(record.get("validation_loss", record["loss"]))

    def rate_after(n_done: int) -> float:
        if learning_rates is not None:
            return learning_rates[min(n_done, len(learning_rates) - 1)]
        decay = (1 + math.cos(math.pi * n_done / schedule.epochs)) / 2 if schedule.schedule == "cosine" else 1
        return schedule.learning_rate * decay

    return lambda record: optimizer.param_groups[0].update(lr=rate_after(int(record["epoch"])))


def _snapshot(network: Network, optimizer: Optimizer, best: Mapping[str, Tensor]) -> dict[str, Tensor]:
    tensors = {f"network/{name}": tensor for name, tensor in network.state_dict().items()}
    tensors |= {f"best/{name}": tensor for name, tensor in best.items()}
    for index, state in optimizer.state_dict()["state"].items():
        tensors |= {f"optimizer/{index}/{name}": tensor for name, tensor in state.items()}
    return tensors


def _restore(tensors: Mapping[str, Tensor], network: Network, optimizer: Optimizer) -> dict[str, Tensor]:
    """Undo `_snapshot`. Returns the best weights so far."""
    sections: dict[str, dict[str, Tensor]] = defaultdict(dict)
    for key, tensor in tensors.items():
        section, _, name = key.rpartition("/")
        sections[section][name] = tensor
    network.load_state_dict(sections.pop("network"))
    best = sections.pop("best", {})
    state = {int(section.removeprefix("optimizer/")): values for section, values in sections.items()}
    optimizer.load_state_dict({**optimizer.state_dict(), "state": state})
    return best
