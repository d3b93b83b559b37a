"""The closed form of the aligner's maps, for subjects who saw the same items.

A map takes a subject's channels at a few neighbouring samples ("inputs") to the shared channels. Each class
has a shared response, and a subject's map is the ridge regression of their trials onto those responses.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import scipy
import torch
from einops import einsum, rearrange
from torch import Tensor
from torch.nn import functional

from brainzoo.models.base.batch import Batch

_FEWEST_WIDE = 1000  # columns, from which a whole SVD takes far longer than its few leading vectors


def lagged(signal: Tensor, taps: int) -> Tensor:
    """`(trial, channel, time)` to `(trial, channel x tap, time)`, with the taps centred on each sample."""
    windows = functional.pad(signal, ((taps - 1) // 2, taps // 2)).unfold(2, taps, 1)
    return rearrange(windows, "trial channel time tap -> trial (channel tap) time")


@dataclass(frozen=True)
class Moments:
    """All that the closed form needs of one subject's trials."""

    covariance: Tensor  # (input, input), with the ridge on its diagonal
    contrasts: Tensor  # (class, input, time): each class's mean, less the mean of the classes
    counts: Tensor  # (class,)

    @classmethod
    def of(cls, trials: Batch, n_channels: int, n_classes: int, taps: int, ridge: float) -> "Moments":
        n_inputs, n_times = n_channels * taps, trials.signal.shape[-1]
        covariance = torch.zeros(n_inputs, n_inputs, dtype=torch.float64)
        sums = torch.zeros(n_classes, n_inputs, n_times, dtype=torch.float64)
        for chunk in trials.chunks():
            inputs = lagged(chunk.signal[:, :n_channels].double(), taps)
            covariance += einsum(inputs, inputs, "trial a time, trial b time -> a b") / (len(trials) * n_times)
            sums.index_add_(0, chunk.target, inputs)
        # Relative to the signal's power, so that the ridge means the same in any unit.
        power = float(covariance.diagonal().mean()) or 1.0
        covariance.diagonal().add_(ridge * power)

        counts = torch.bincount(trials.target, minlength=n_classes).double()
        present = counts > 0
        means = sums[present] / counts[present, None, None]
        sums[present] = means - means.mean(dim=0)
        return cls(covariance, sums, counts)


def shared_responses(subjects: Sequence[Moments], n_shared: int) -> Tensor:
    """`(class, shared, time)`: the time courses that tell the classes apart most reliably in all subjects.

    They are the leading components of the subjects' whitened class means, as in multi-set canonical correlation
    analysis. Each is scaled by the share of it that is not noise.
    """
    n_classes, _, n_times = subjects[0].contrasts.shape
    whitened, noise = [], []
    for subject in subjects:
        means = rearrange(subject.contrasts, "label input time -> input (label time)")
        whitened.append(torch.linalg.solve_triangular(torch.linalg.cholesky(subject.covariance), means, upper=False))
        counts = subject.counts[subject.counts > 0]
        # The variance that the whitened means would have if the trials were noise alone.
        noise.append((1 / counts).sum() * (1 - 1 / len(counts)) / n_classes)

    singular_values, components = leading_components(torch.cat(whitened), n_shared)
    variances = singular_values**2 / (n_classes * n_times)
    reliability = (1 - torch.stack(noise).mean() / variances.clamp(min=1e-12)).clamp(min=0)
    # A component's sign is arbitrary; fixing it makes the result the same on every machine.
    signs = components.gather(1, components.abs().argmax(dim=1, keepdim=True)).sign()
    scaled = components * signs * reliability[:, None] * (n_classes * n_times) ** 0.5
    padded = functional.pad(scaled, (0, 0, 0, n_shared - len(scaled)))
    return rearrange(padded, "shared (label time) -> label shared time", label=n_classes)


def leading_components(matrix: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """The largest singular values, and their right vectors."""
    height, width = matrix.shape
    if not height >= width > max(_FEWEST_WIDE, count):
        _, values, vectors = torch.linalg.svd(matrix, full_matrices=False)
        return values[:count], vectors[:count]
    squares, axes = scipy.linalg.eigh((matrix.T @ matrix).numpy(), subset_by_index=(width - count, width - 1))
    return torch.from_numpy(squares).flip(0).clamp(min=0).sqrt(), torch.from_numpy(axes).flip(1).T


def ridge_map(subject: Moments, responses: Tensor) -> Tensor:
    """`(shared, input)`: the map that takes the subject's trials nearest to `responses`."""
    return torch.linalg.solve(subject.covariance, _cross(subject, responses)).T


def typical_encoding(subjects: Sequence[Moments], responses: Tensor) -> tuple[Tensor, Tensor]:
    """How the responses show in the mean subject's inputs, `(shared, input)`, and the covariance of all else."""
    cross = torch.stack([_cross(subject, responses) for subject in subjects]).mean(dim=0)
    spread = torch.stack([_spread(responses, subject.counts) for subject in subjects]).mean(dim=0)
    patterns = torch.linalg.pinv(spread, hermitian=True) @ cross.T
    return patterns, torch.stack([subject.covariance for subject in subjects]).mean(dim=0) - cross @ patterns


def informed_map(subject: Moments, responses: Tensor, patterns: Tensor, noise: Tensor, prior: float) -> Tensor:
    """`ridge_map` for a subject with fewer trials than channels, who is taken to resemble `typical_encoding`.

    Their trials correct the patterns alone, which is a small regression. The map is then the Wiener filter for
    those patterns under the others' noise. `prior` is the weight of the others' patterns, where the subject's have 1.
    """
    patterns, identity = patterns.double(), torch.eye(len(patterns), dtype=torch.float64)
    own, overall = _spread(responses, subject.counts), _spread(responses, torch.ones_like(subject.counts))
    penalty = prior * overall.diagonal().mean() * identity
    patterns = patterns + torch.linalg.solve(own + penalty, _cross(subject, responses).T - own @ patterns)
    filters = torch.linalg.solve(noise.double(), patterns.T) @ overall
    return torch.linalg.solve((identity + patterns @ filters).T, filters.T)


def _cross(subject: Moments, responses: Tensor) -> Tensor:
    """`(input, shared)`: the covariance of the subject's inputs with the responses."""
    shares = subject.counts / subject.counts.sum() / responses.shape[-1]
    return einsum(
        subject.contrasts * shares[:, None, None], responses.double(), "c input t, c shared t -> input shared"
    )


def _spread(responses: Tensor, counts: Tensor) -> Tensor:
    """`(shared, shared)`: the covariance of the responses to classes that were shown so many times."""
    shares = (counts / counts.sum())[:, None, None]
    centred = responses.double() - (shares * responses).sum(dim=0)
    return einsum(shares * centred, centred, "c a t, c b t -> a b") / responses.shape[-1]


def rotate_towards(responses: Tensor, goal: Tensor) -> Tensor:
    """`responses` with its shared channels rotated to lie nearest to `goal`'s (orthogonal Procrustes)."""
    left, _, right = torch.linalg.svd(einsum(goal, responses, "label a time, label b time -> a b"))
    return einsum(left @ right, responses, "a b, label b time -> label a time")
