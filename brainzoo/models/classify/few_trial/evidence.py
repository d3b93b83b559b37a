"""How strongly some trials suggest that each feature tells their classes apart.

A feature alone says little with few trials, so its statistic is also pooled with its neighbours' in place, time and
frequency. Every pool is measured against the same pool under shuffled labels. That allows for features that vary
together, and for directions that the labels themselves chose.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from brainzoo.models.classify.few_trial.views import CHOSEN_BY_LABELS, VIEWS, View, Views

N_POOLS = 20  # four over rows, by five over columns
N_CLASS_TRAITS = 8
N_TASK_TRAITS = 5 + 2 * len(VIEWS)

_N_SHUFFLES = 12
_TRIALS_PER_BLOCK = 16  # few enough to stay in the processor's cache


@dataclass(frozen=True)
class Pool:
    z: Tensor  # (row or 1, column or 1)
    unit: Tensor  # the variance of one feature that the classes explain, for each unit of z
    luck: float  # about the largest z among so many pools of noise


@dataclass(frozen=True)
class ViewEvidence:
    view: View
    pools: list[Pool]
    drift: Tensor  # (column,): how much a trial resembles the one before, within classes
    by_class: Tensor  # (class, column, trait)


@dataclass(frozen=True)
class Evidence:
    directions: Tensor
    of: dict[str, ViewEvidence]
    confounded: float  # 1 where each class is one block of trials, and near 0 where classes keep coming back
    n_spare: int  # trials beyond one for each class; with none, only a waveform can be learnt
    task: Tensor  # (trait,): the numbers of trials and classes, and each view's strongest evidence

    @property
    def is_time_locked(self) -> float:
        """From 0 to 1: how sure it is that the classes differ in their waveform, taken as a whole."""
        overall = float(self.of["evoked"].pools[-1].z)
        return 1.0 if self.n_spare == 0 else min(1.0, max(0.0, (overall - 3) / 3))


def gather(views: Views, features: Tensor, target: Tensor) -> Evidence:
    """`features` are centred. `target` numbers two classes or more from zero, and all have trials."""
    n_trials, counts = len(target), torch.bincount(target).float()
    generator = torch.Generator().manual_seed(0)
    orders = torch.stack(
        [torch.arange(n_trials), *(torch.randperm(n_trials, generator=generator) for _ in range(_N_SHUFFLES))]
    )
    averaging = functional.one_hot(target[orders]).mT / counts[:, None]
    means = (averaging.flatten(0, 1) @ features).unflatten(0, averaging.shape[:2])
    directions = views.directions(views.features.split(means)["evoked"], counts)

    alike, power = _drift(features, means[0], target)
    alike_of, power_of = views.features.split(alike), views.features.split(power)
    found = {}
    for name, table in views.tables(means, directions).items():
        view = views.of[name]
        is_chosen = name in CHOSEN_BY_LABELS
        drift = torch.zeros(len(view.columns)) if is_chosen else alike_of[name].sum(0) / (power_of[name].sum(0) + 1e-6)
        pools = _pools(view, table, counts, is_chosen)
        found[name] = ViewEvidence(view, pools, drift, _by_class(view, table[0], counts))
    # Trials in a row share their noise, which can pass for their class unless that comes back in other blocks.
    n_blocks = 1 + int((target[1:] != target[:-1]).sum())
    confounded = (len(counts) / n_blocks) ** 2
    return Evidence(directions[0], found, confounded, n_trials - len(counts), _task_traits(views, found, counts))


def _drift(features: Tensor, means: Tensor, target: Tensor) -> tuple[Tensor, Tensor]:
    """Within classes, each feature's sum of products with the trial before, and its sum of squares."""
    alike, power = torch.zeros(2, features.shape[1])
    for start in range(0, len(target), _TRIALS_PER_BLOCK):
        rows = slice(start, start + _TRIALS_PER_BLOCK + 1)
        residuals = features[rows] - means[target[rows]]
        alike += (residuals[1:] * residuals[:-1]).sum(dim=0)
        power += residuals[:_TRIALS_PER_BLOCK].square().sum(dim=0)
    return alike, power


def _pools(view: View, means: Tensor, counts: Tensor, is_chosen: bool) -> list[Pool]:
    excess = (means.square() * counts[:, None, None]).sum(dim=1) / (len(counts) - 1)
    # What the labels chose is large under any labels, and more so where its row is an earlier one.
    excess -= excess[1:].mean(dim=(0, 2), keepdim=True) if is_chosen else excess[1:].mean()
    pools = []
    for column_pool in (None, *view.column_pools):
        across = excess if column_pool is None else excess @ column_pool
        n_columns = 1.0 if column_pool is None else float(column_pool.sum(dim=0).square().mean())
        for row_pool in (None, *view.row_pools):
            pooled = across if row_pool is None else row_pool @ across
            n_rows = 1.0 if row_pool is None else float(row_pool.sum(dim=1).square().mean())
            spread = pooled[1:].square().mean(dim=(0, 2) if is_chosen else None, keepdim=True)[0].sqrt()
            unit = (spread + 0.02) / math.sqrt(n_rows * n_columns + 16)
            if row_pool is not None and len(row_pool) == 1:
                unit = unit * (row_pool.T > 0)
            n_distinct = max(1, pooled.shape[1] / n_rows) * max(1, pooled.shape[2] / n_columns)
            pools.append(Pool(pooled[0] / (spread + 0.02), unit, math.sqrt(2 * math.log(n_distinct))))
    return pools


def _by_class(view: View, means: Tensor, counts: Tensor) -> Tensor:
    z = means * (counts / (1 - counts / counts.sum())).sqrt()[:, None, None]
    _, leading, everything = view.row_pools
    signed, energy = (leading @ z)[:, 0], (everything @ (z.square() - 1))[:, 0]
    near, _, related, _ = view.column_pools
    own = torch.stack([signed, signed @ related, energy, energy @ near, energy @ related, signed.abs()], dim=2)
    above_others = own[..., 3:5] - own[..., 3:5].mean(dim=0)
    return (torch.cat([own, above_others], dim=2) / 2).asinh()


def _task_traits(views: Views, found: dict[str, ViewEvidence], counts: Tensor) -> Tensor:
    sizes = [
        math.log(min(float(counts.sum()), 200) / 50),
        math.log(min(float(counts.min()), 100) / 12),
        math.log(min(len(counts), 30) / 3),
        math.log(min(len(views.features.places), 48) / 10),
        math.log(min(max(views.features.grids.seconds, 0.3), 8) / 1.5),
    ]
    strongest = torch.zeros(len(VIEWS), 2)
    for name, each in found.items():
        overall = [pool.z.max() - pool.luck for pool in each.pools if len(pool.z) == 1]
        strongest[VIEWS.index(name)] = torch.stack([torch.stack(overall).max(), each.pools[-1].z.mean()])
    return torch.cat([torch.tensor(sizes), (strongest.flatten() / 3).asinh()])
