"""Where this person's response is: Bayesian linear regression on their few trials, in closed form."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn import functional

from brainzoo.models.classify.haemo.features import N_COSINES, Cap
from brainzoo.models.classify.haemo.prior import Prior

_SAY_OF_EVIDENCE = 0.5  # labels are not Gaussian, so their likelihood is too sure
# Other people's weights are shrunk, as the ridge shrinks the person's own. This is their factor's mean and SD.
_OTHERS_SAY, _OTHERS_DOUBT = 0.4, 0.15


@dataclass(frozen=True)
class Trials:
    features: Tensor  # (trial, feature)
    target: Tensor
    groups: Tensor
    n_classes: int  # some of which may have no trial
    cap: Cap
    rest: int | None = None  # the class that is rest

    def __getitem__(self, rows: Tensor) -> "Trials":
        return replace(self, features=self.features[rows], target=self.target[rows], groups=self.groups[rows])


@dataclass(frozen=True)
class Line:
    weight: Tensor  # (class, feature)
    bias: Tensor

    def __call__(self, features: Tensor) -> Tensor:
        return features @ self.weight.T + self.bias


def solve(prior: Prior, trials: Trials, others: Tensor | None = None) -> Line:
    """Scores that estimate each class's indicator, less its mean. Every class counts the same.

    Another cap or task may not be like those of pretraining. So it is solved with what was learnt and without, and
    the solutions are averaged by how likely each makes these trials' labels.

    others: the weights that suit other people who did this task. They are what is expected before any trial.
    """
    lines, evidence = zip(
        *_solutions(prior, trials, others, True), *_solutions(prior, trials, None, False), strict=True
    )
    odds = torch.stack(evidence).mul(_SAY_OF_EVIDENCE).softmax(dim=0)
    return Line(
        torch.tensordot(odds, torch.stack([line.weight for line in lines]), 1),
        odds @ torch.stack([line.bias for line in lines]),
    )


def _solutions(prior: Prior, trials: Trials, others: Tensor | None, is_trusted: bool) -> Iterator[tuple[Line, Tensor]]:
    """For each thing that might be expected of the classes: the posterior mean, and the log evidence."""
    settings, target = prior.settings(is_trusted), trials.target
    of_group, sizes = trials.groups.unique(return_inverse=True, return_counts=True)[1:]
    # The windows of one block are worth little more than one of them.
    worth = (1 + settings["block"]) / (1 + settings["block"] * sizes[of_group])
    members = functional.one_hot(target, trials.n_classes).to(worth.dtype)
    counts = worth @ members
    weights = worth.sum() / (counts > 0).sum() / counts[target]
    centre = weights * worth @ trials.features / worth.sum()
    centred = trials.features - centre

    excess = _excess(centred, members, worth, len(trials.cap.quality))
    spreading = prior.times_covariance(centred, trials.cap, excess, is_trusted)
    expectations = [Line(centre.new_zeros(trials.n_classes, len(centre)), centre.new_zeros(trials.n_classes))]
    if others is not None:
        spreading = spreading + _OTHERS_DOUBT**2 * (centred @ others.T) @ others
        expectations = [replace(expectations[0], weight=_OTHERS_SAY * others)]
    elif is_trusted and trials.rest is not None:
        expectations.append(_rest_is_less_active(prior, centre, trials.rest, trials.n_classes))
    noise = torch.eye(len(target), device=target.device) + settings["block"] * (of_group[:, None] == of_group)
    noise = settings["ridge"] / (1 + settings["block"]) * noise / (weights[:, None] * weights).sqrt()
    root = torch.linalg.cholesky(spreading @ centred.T + settings["intercept"] + noise)
    for expected in expectations:
        residuals = members - 1 / trials.n_classes - expected(centred)
        duals = torch.cholesky_solve(residuals, root)
        weight = expected.weight + duals.T @ spreading
        bias = expected.bias + settings["intercept"] * duals.sum(dim=0) - weight @ centre
        # With the overall scale at its best value.
        evidence = -len(target) / 2 * ((residuals * duals).sum() + 1e-12).log() - root.diagonal().log().sum()
        yield Line(weight, bias), (trials.n_classes - 1) * evidence


def expected_along(prior: Prior, cap: Cap, centred: Tensor, levels: Tensor) -> Tensor:
    """`centred` times the prior covariance of the weights, given which cosines tell these `levels` apart."""
    excess = _excess(centred, functional.one_hot(levels).to(centred), torch.ones(len(levels)), len(cap.quality))
    return prior.times_covariance(centred, cap, excess, True)


def _rest_is_less_active(prior: Prior, centre: Tensor, rest: int, n_classes: int) -> Line:
    signs = 1 / n_classes - functional.one_hot(torch.tensor(rest), n_classes).to(centre)
    weight = functional.pad(prior.rest[0] * signs[:, None], (len(centre) - 1, 0))
    return Line(weight, prior.rest[1].sigmoid() * weight @ centre)


@torch.no_grad()
def _excess(centred: Tensor, members: Tensor, worth: Tensor, n_pairs: int) -> Tensor:
    """By cosine, the F statistic of the whole cap, less what luck would give it."""
    white, counts = centred[:, : 2 * n_pairs * N_COSINES], worth @ members
    means = (members * worth[:, None]).T @ white / counts.clamp(min=1e-6)[:, None]
    freedom = max(1, int((counts > 0).sum()) - 1)
    between = (counts @ means.square()).view(-1, N_COSINES).sum(dim=0) / freedom
    total = white.square().mean(dim=0).view(-1, N_COSINES).sum(dim=0)
    return between / (total + 1e-12) - 1 - 3 * math.sqrt(1 / (n_pairs * freedom))
