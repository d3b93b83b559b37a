"""How far a reading can be relied on. One that points at sentences that the decoder knows is more often right."""

import torch
from torch import Tensor, nn
from torch.nn import functional

_N_NEAREST = 5
_FAINT = 0.5  # times the usual reading's length, below which it counts for less
_CAUTION = 0.1  # the penalty on each squared coefficient, against the summed log likelihood


class Reliability(nn.Module):
    """A logistic curve from a reading's nearness to how often it suits its sentence better than another's does."""

    curve: Tensor  # the mean nearness, its SD, the intercept and the slope. All 0 until it is fitted.

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("curve", torch.zeros(4))

    def fit(self, cosines: Tensor, readings: Tensor, targets: Tensor, are_rivals: Tensor) -> None:
        """From readings of trials that were not learnt from, and their sentences' targets.

        cosines: `(trial, remembered)`, with NaN for a sentence that the trial is not to know.
        are_rivals: `(trial, trial)`.
        """
        fits = targets @ functional.normalize(readings).T
        wins = ((fits.diag()[:, None] - fits).sign() + 1) / 2
        rates, nearness = (wins * are_rivals).sum(dim=1) / are_rivals.sum(dim=1), _nearness(cosines)
        rates, nearness = rates[rates.isfinite()].double(), nearness[rates.isfinite()].double()
        if len(rates) < 2:
            return
        spread, mean = torch.std_mean(nearness)
        spread = spread.clamp(min=1e-3)
        inputs = torch.stack([torch.ones_like(nearness), (nearness - mean) / spread], dim=1)
        line, penalty = inputs.new_zeros(2), 2 * _CAUTION * torch.eye(2).double()
        for _ in range(30):  # Newton's method
            chances = (inputs @ line).sigmoid()
            curvature = (inputs.T * chances * (1 - chances)) @ inputs + penalty
            line = line + torch.linalg.solve(curvature, inputs.T @ (rates - chances) - penalty @ line).clamp(-1, 1)
        self.curve.copy_(torch.stack([mean, spread, line[0], line[1].clamp(min=0)]))

    def forward(self, cosines: Tensor, strengths: Tensor) -> Tensor:
        """The lead over chance: 0 for a reading that is no better than a rival's, and 1 for one that always is."""
        mean, spread, intercept, slope = self.curve.cpu()
        lead = 2 * (intercept + slope * (_nearness(cosines) - mean) / spread).sigmoid() - 1
        return lead.clamp(min=0) * (strengths / _FAINT).clamp(max=1) ** 2


def _nearness(cosines: Tensor) -> Tensor:
    nearest = cosines.nan_to_num(-torch.inf).topk(min(_N_NEAREST, cosines.shape[1])).values
    return nearest.where(nearest.isfinite(), torch.nan).nanmean(dim=1).nan_to_num(0)
