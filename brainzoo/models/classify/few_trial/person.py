"""One person's classifier, in closed form."""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from brainzoo.metrics.balance import balancing_weights
from brainzoo.models.classify.few_trial.evidence import gather
from brainzoo.models.classify.few_trial.others import Others
from brainzoo.models.classify.few_trial.relevance import Relevance
from brainzoo.models.classify.few_trial.ridge import solve
from brainzoo.models.classify.few_trial.views import Views
from brainzoo.models.layers.slopes import slopes, standardise

N_FOLDS = 5
_OTHERS_SAY = 0.6  # in which features count


@dataclass(frozen=True)
class Trials:
    features: Tensor  # (trial, feature)
    target: Tensor
    n_classes: int  # some of which may have no trial

    def __getitem__(self, rows: Tensor) -> "Trials":
        return replace(self, features=self.features[rows], target=self.target[rows])

    @property
    def centre(self) -> Tensor:
        """Midway between the classes, however many trials each has."""
        return torch.from_numpy(balancing_weights(self.target.numpy()) / len(self.target)).float() @ self.features


@dataclass(frozen=True)
class Head:
    weight: Tensor
    bias: Tensor
    held_out: Tensor  # (trial, class): each trial's logits from a fit without it; NaN where there was none
    alone: Others  # what this person would tell the next one


class Discriminant:
    """What some trials say of each feature. It centres `trials` in place, since they may be large."""

    def __init__(self, views: Views, relevance: Relevance, trials: Trials) -> None:
        self.views, self.n_classes, self.mean = views, trials.n_classes, trials.features.mean(dim=0)
        self.centred = trials.features.sub_(self.mean)
        self.present, self.target = trials.target.unique(return_inverse=True)
        # How much these trials alone would have each feature count
        self.shares = {name: torch.zeros(len(view.row_traits), len(view.columns)) for name, view in views.of.items()}
        if len(self.present) > 1:
            evidence = gather(views, self.centred, self.target)
            self.weighting, self.directions = relevance(evidence), evidence.directions
            self.shares = self.weighting.shares

    def weights(self, others: dict[str, Tensor] | None = None) -> Tensor:
        """`(class, feature)`, of no particular size. `others` says how much each counted for other people."""
        weight = torch.zeros(self.n_classes, self.views.features.size)
        if len(self.present) > 1:
            shares = (
                {name: each.lerp(others[name], _OTHERS_SAY) for name, each in self.shares.items()} if others else None
            )
            weighting = replace(self.weighting, shares=shares or self.shares)
            solved = solve(self.views.tables(self.centred, self.directions), self.target, weighting)
            weight[self.present] = self.views.fold(solved, self.directions)
        return weight


def discriminant(
    views: Views, relevance: Relevance, trials: Trials, others: dict[str, Tensor] | None = None
) -> tuple[Tensor, dict[str, Tensor]]:
    """The weights and the shares of a `Discriminant`, with `trials` left as they are. Released programs call it."""
    found = Discriminant(views, relevance, replace(trials, features=trials.features.clone()))
    return found.weights(others), found.shares


def fit_head(views: Views, relevance: Relevance, trials: Trials, folds: Tensor, others: Others | None) -> Head:
    """Folds of the trials set the size of the logits, the classes' levels, and how much of `others` goes in."""
    shares = others.shares if others else None
    scores = torch.full((len(folds), trials.n_classes), torch.nan)
    room = torch.empty_like(trials.features)  # one for all fits, as fresh memory of this size is slow to get

    def fitted_to(is_used: Tensor) -> Discriminant:
        rows = is_used.nonzero()[:, 0]
        features = torch.index_select(trials.features, 0, rows, out=room[: len(rows)])
        return Discriminant(views, relevance, Trials(features, trials.target[rows], trials.n_classes))

    for fold in folds[folds >= 0].unique():
        found = fitted_to(folds != fold)
        scores[folds == fold] = trials.features[folds == fold].sub_(found.mean) @ found.weights(shares).T
    found, is_scored = fitted_to(torch.ones_like(folds, dtype=torch.bool)), folds >= 0
    weight = found.weights(shares)
    alone = Others(weight, found.shares, _trust([]))
    scored, bias = replace(trials, features=scores)[is_scored], -weight @ found.mean

    # A trial's own class pulls the fit towards it, and a rare class most. So the levels come from held-out scores.
    has_levels = len(scored.target.unique()) == len(trials.target.unique())
    level = scored.centre if has_levels else torch.zeros(trials.n_classes)
    own, factor = standardise(scores[is_scored] - level)
    if not factor > 0:  # nothing could be held out; the fit's own scores are about twice what new trials would get
        factor = 2 * standardise(trials.features @ weight.T + bias)[1]
    weight, bias = factor * weight, factor * (bias - level)

    if others is None:
        slope = slopes(own, None, scored.target, None)[0]
        scores[is_scored] = slope * own
        is_absent = torch.bincount(trials.target, minlength=trials.n_classes) == 0
        return Head(slope * weight, slope * bias - 3 * is_absent, scores, alone)
    their_bias = -others.head @ trials.centre
    their_bias = their_bias + _lost_by_centring(trials.features @ others.head.T + their_bias, trials)
    theirs, their_factor = standardise(trials.features @ others.head.T + their_bias)
    slope, their_slope = slopes(own, theirs[is_scored], scored.target, others.trust)
    slope *= (len(trials.target.unique()) - 1) / max(1, trials.n_classes - 1)  # it knows nothing of absent classes
    scores[is_scored] = slope * own + their_slope * theirs[is_scored]
    their_weight = their_slope * their_factor * others.head
    bias = slope * bias + their_slope * their_factor * their_bias
    return Head(slope * weight + their_weight, bias, scores, alone)


def _lost_by_centring(scores: Tensor, trials: Trials) -> Tensor:
    """Centring on some of the classes lowers their scores, and raises the others'. This is what undoes it."""
    present = trials.target.unique()
    if len(present) in (1, trials.n_classes):
        return torch.zeros(trials.n_classes)
    own = torch.stack([scores[trials.target == each, each].mean() for each in present]).mean()
    margin = own.clamp(min=0) / (1 - 1 / len(present))  # of a class's score on its own trials over that on others
    return margin * (torch.isin(torch.arange(trials.n_classes), present) / len(present) - 1 / trials.n_classes)


def pool_people(views: Views, relevance: Relevance, people: list[Trials]) -> Others:
    """Each person's weights are fitted to their own trials, where everybody's evidence points, and then averaged.

    Their features are centred in place.
    """
    found = [Discriminant(views, relevance, person) for person in people]
    shares = {name: torch.stack([each.shares[name] for each in found]).mean(dim=0) for name in views.of}
    heads = torch.stack([each.weights(shares) for each in found])
    total, logs = heads.sum(dim=0), []
    for person, head in zip(people, heads, strict=True):
        scores = standardise((person.features - person.centre) @ (total - head).T)[0]
        logs.append(np.log(slopes(scores, None, person.target, None)[0]))
    return Others(total / len(people), shares, _trust(logs))


def _trust(log_slopes: list[float]) -> Tensor:
    """Two imagined people, one who is helped and one who hardly is, keep a few real ones from seeming certain."""
    logs = [*log_slopes, np.log(0.25), np.log(1.5)]
    return torch.tensor([np.mean(logs), max(0.4, float(np.std(logs)))]).float()
