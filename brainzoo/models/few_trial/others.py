"""What other people who did the same task tell about a new one, and how far to trust it."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor

from brainzoo.metrics.balance import balancing_weights
from brainzoo.models.few_trial.grids import Columns
from brainzoo.models.few_trial.views import Views

# Logits per standard deviation of a decoder's scores: from next to nothing, to classes that never overlap.
_OWN_SLOPES = torch.logspace(math.log10(0.08), math.log10(12), 40)
_OWN_PRIOR = -0.5 * ((_OWN_SLOPES / 0.5).log() / 1.1).square()
_OTHERS_SLOPES = torch.cat([torch.zeros(1), torch.logspace(math.log10(0.05), math.log10(12), 30)])
_NO_HELP = 0.05  # the prior probability that the others tell nothing about a person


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
        head = self.head[torch.from_numpy(linear_sum_assignment(means.numpy(), maximize=True)[1])]
        fits = _log_likelihoods(_OTHERS_SLOPES[:, None, None] * standardise(features @ head.T)[0], target)
        odds = (fits + _prior(self.trust)).logsumexp(0) - fits[0] - math.log(math.perm(len(self.head), n_classes))
        return Others(head, self.shares, self.trust) if odds > math.log(20) else None


def standardise(scores: Tensor) -> tuple[Tensor, Tensor]:
    """Scores `(trial, class)` at unit size, and the factor that took them there."""
    spread = (scores - scores.mean(dim=1, keepdim=True)).square().mean().sqrt()
    factor = 1 / spread if spread > 1e-12 else torch.zeros(())
    return scores * factor, factor


def slopes(own: Tensor, theirs: Tensor | None, target: Tensor, trust: Tensor | None) -> tuple[float, float]:
    """What to multiply two sets of standardised, held-out scores by, so that their sum is calibrated logits.

    They are averages over the posterior, since the best fit to so few trials would often be zero, or certainty.
    Roots are averaged, or the large slopes that few trials cannot rule out would dominate.
    """
    if theirs is None or trust is None:
        posterior = (_log_likelihoods(_OWN_SLOPES[:, None, None] * own, target) + _OWN_PRIOR).softmax(0)
        return float(posterior @ _OWN_SLOPES.sqrt()) ** 2, 0.0
    fits = [_log_likelihoods(_OWN_SLOPES[:, None, None] * own + slope * theirs, target) for slope in _OTHERS_SLOPES]
    posterior = (torch.stack(fits) + _OWN_PRIOR + _prior(trust)[:, None]).flatten().softmax(0).view(len(fits), -1)
    return float(posterior.sum(dim=0) @ _OWN_SLOPES.sqrt()) ** 2, float(
        posterior.sum(dim=1) @ _OTHERS_SLOPES.sqrt()
    ) ** 2


def _prior(trust: Tensor) -> Tensor:
    helpful = (-0.5 * ((_OTHERS_SLOPES[1:].log() - trust[0]) / trust[1]).square()).log_softmax(0)
    return torch.cat([torch.tensor([math.log(_NO_HELP)]), helpful + math.log(1 - _NO_HELP)])


def _log_likelihoods(logits: Tensor, target: Tensor) -> Tensor:
    """`(candidate, trial, class)` to `(candidate,)`. Classes count the same, and no more than their trials warrant."""
    if not len(target):
        return torch.zeros(len(logits))
    weights = torch.from_numpy(balancing_weights(target.numpy())).float()
    weights = weights * weights.sum() / weights.square().sum()
    logs = logits.log_softmax(dim=2)
    doubt = 1 / (len(target) + 1)  # as if one more trial had been a guess
    return ((1 - doubt) * logs[:, torch.arange(len(target)), target] + doubt * logs.mean(dim=2)) @ weights


def _nearest(source: Columns, target: Columns) -> Tensor:
    """`(source, target)`: 1 where a target column takes the source column nearest to it, if one is near."""
    distances = np.abs(source.low[:, None] - target.low) + np.abs(source.high[:, None] - target.high)
    is_near = np.abs(source.frequency[:, None] - target.frequency) < (source.high - source.low)[:, None] / 2
    return torch.from_numpy((distances == distances.min(axis=0)) & is_near).float()
