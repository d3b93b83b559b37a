"""Three views of each channel, which show the body what the channel shares with the rest of the cap."""

from typing import NamedTuple

import torch
from einops import rearrange
from torch import Tensor
from torch.nn import functional

NEVER = -1e4  # a logit
_NEIGHBOURHOOD = 0.35  # radians on the head
_LIKENESS = 8  # without places, a channel's neighbours are those that correlate with it, by this sharpness
_MOST_ODD = 50  # a channel that is this many times smaller or larger than the cap's median is broken
_TINY = 1e-24


class Views(NamedTuple):
    signal: Tensor  # (window, channel, view, time), at unit size
    size: Tensor  # (window, channel): what each was divided by
    is_live: Tensor  # (window, channel)
    course: Tensor  # (window, channel, time): the signal itself, for its course in time and its links


def eeg_views(signal: Tensor, places: Tensor, chosen: Tensor | None = None) -> Views:
    """Against the cap's average, against its neighbours, and as it was recorded. `chosen` picks some channels."""
    signal = signal - signal.mean(dim=2, keepdim=True)
    is_live = _are_live(_size(signal))
    signal = signal * is_live[..., None]
    n_live = is_live.sum(dim=1)[:, None, None]
    centred = signal - (n_live > 1) * signal.sum(dim=1, keepdim=True) / n_live.clamp(min=1)

    numbers = torch.arange(signal.shape[1], device=signal.device)
    rows = numbers if chosen is None else chosen
    own, recorded = centred.index_select(1, rows), signal.index_select(1, rows)
    by_place = (places[rows] @ places.T - 1) / _NEIGHBOURHOOD**2
    by_likeness = _LIKENESS * functional.normalize(own, dim=2) @ functional.normalize(centred, dim=2).mT
    logits = torch.where(has_place(places)[rows, None], by_place, by_likeness)
    is_other = is_live[:, None] & (rows[:, None] != numbers)
    neighbours = (torch.where(is_other, logits, NEVER).softmax(dim=2) * is_other) @ centred

    size = _size(own) + 0.01 * _size(recorded)
    views = torch.stack([own, own - neighbours, recorded], dim=2) / size[..., None, None]
    return Views(views, size, is_live.index_select(1, rows), recorded)


def fnirs_views(signal: Tensor, places: Tensor, chosen: Tensor | None = None) -> Views:
    """A pair counts as one channel: its HbO, its HbR, and its HbO against the cap's average."""
    pairs = rearrange(signal, "window (pair kind) time -> window pair kind time", kind=2)
    centred = pairs - pairs.mean(dim=3, keepdim=True)
    size = _size(centred.flatten(2))
    is_live = _are_live(size)
    average = (centred[:, :, 0] * is_live[..., None]).sum(dim=1) / is_live.sum(dim=1, keepdim=True).clamp(min=1)
    signal = torch.cat([centred, centred[:, :, :1] - average[:, None, None]], dim=2) / size[..., None, None]
    views = Views(signal, size, is_live, pairs[:, :, 0] * is_live[..., None])
    return views if chosen is None else Views(*(each.index_select(1, chosen) for each in views))


def has_place(places: Tensor) -> Tensor:
    return places.square().sum(dim=1) > 0


def _size(signal: Tensor) -> Tensor:
    return (signal.square().mean(dim=2) + _TINY).sqrt()


def _are_live(sizes: Tensor) -> Tensor:
    moves = sizes > 10 * _TINY**0.5
    middle = (moves.sum(dim=1, keepdim=True) - 1).clamp(min=0) // 2
    median = sizes.sort(dim=1, descending=True).values.gather(1, middle)
    return moves & (sizes > median / _MOST_ODD) & (sizes < median * _MOST_ODD)
