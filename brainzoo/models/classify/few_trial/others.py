"""What other people who did the same task tell about a new one, and how far to trust it."""

import math
from dataclasses import dataclass

import numpy as np
import scipy
import torch
from torch import Tensor

from brainzoo.models.classify.few_trial.grids import Columns
from brainzoo.models.classify.few_trial.views import Views
from brainzoo.models.layers.slopes import OTHERS_SLOPES, log_likelihoods, prior_of_others, standardise


@dataclass(frozen=True)
class Others:
    """On features that each person's own trials have whitened, and centred."""

    head: Tensor  # (class, feature)
    shares: dict[str, Tensor]  # their mean `Weighting.shares`
    trust: Tensor  # the mean and SD, over people, of the log slope that `head` had for a person whom it never saw

    def carried(self, source: Views, target: Views, same_start: bool) -> "Others":
        """For another window or rate on the same channels. Power carries over, and exact timing does not."""
        if source.features.grids == target.features.grids and same_start:
            return self
        heads = source.features.split(self.head)
        head, shares = torch.zeros(len(self.head), target.features.size), {}
        for name, view in target.of.items():
            shares[name] = torch.zeros(len(view.row_traits), len(view.columns))
            if name in ("bands", "lines") and name in heads:
                nearest = _nearest(source.of[name].columns, view.columns)
                shares[name] = self.shares[name] @ nearest
                target.features.split(head)[name].copy_(heads[name] @ nearest)
        return Others(head, shares, self.trust)

    def matched(self, features: Tensor, target: Tensor, n_classes: int) -> "Others | None":
        """For labels with other names: our classes in their order, if these trials leave no doubt about it."""
        if len(target.unique()) < n_classes or n_classes > len(self.head):
            return None
        scores = features @ self.head.T
        means = torch.stack([scores[target == each].mean(dim=0) for each in range(n_classes)])
        head = self.head[torch.from_numpy(scipy.optimize.linear_sum_assignment(means.numpy(), maximize=True)[1])]
        fits = log_likelihoods(OTHERS_SLOPES[:, None, None] * standardise(features @ head.T)[0], target)
        odds = (
            (fits + prior_of_others(self.trust)).logsumexp(0) - fits[0] - math.log(math.perm(len(self.head), n_classes))
        )
        return Others(head, self.shares, self.trust) if odds > math.log(20) else None


def _nearest(source: Columns, target: Columns) -> Tensor:
    """`(source, target)`: 1 where a target column takes the source column nearest to it, if one is near."""
    distances = np.abs(source.low[:, None] - target.low) + np.abs(source.high[:, None] - target.high)
    is_near = np.abs(source.frequency[:, None] - target.frequency) < (source.high - source.low)[:, None] / 2
    return torch.from_numpy((distances == distances.min(axis=0)) & is_near).float()
