"""The layers that every channel goes through by itself. Pretraining learns them by gradient descent."""

import math

import torch
from einops import rearrange
from torch import Tensor, nn
from torch.nn import functional

N_VIEWS, PATCH = 3, 48
_STEP = 12  # samples from one patch to the next
_N_WAVES = 32
_GAIN = 4  # the filters are stored this much larger than they act, so that Adam's steps move them gently
_FLOOR = 1e-4  # of a channel's power


class Body(nn.Module):
    """`(channel, view, time)` at unit size, to `(channel, feature)`."""

    def __init__(self, filters: int, width: int, depth: int, n_features: int) -> None:
        super().__init__()
        self.filters = nn.Parameter(_GAIN * _wavelets(filters))
        self.waves = nn.Linear(N_VIEWS * PATCH, _N_WAVES)
        self.tokens = nn.Linear(filters + _N_WAVES, width)
        self.blocks = nn.ModuleList(_Block(width, 2 ** (at % 4)) for at in range(depth))
        n_pooled = filters + 2 * width
        self.direct = nn.Linear(n_pooled, n_features)
        self.summary = nn.Sequential(
            nn.Linear(n_pooled, 2 * width),
            nn.GELU(),
            nn.Linear(2 * width, 2 * width),
            nn.GELU(),
            nn.Linear(2 * width, n_features),
        )

    def forward(self, views: Tensor) -> Tensor:
        starts = torch.arange((views.shape[2] - PATCH) // _STEP + 1, device=views.device)
        patches = _patches(views, starts)
        real, imaginary = functional.linear(patches, self.filters / _GAIN).chunk(2, dim=2)
        power = real.square() + imaginary.square()
        spectrum = (power.mean(dim=1) + _FLOOR).log() + 1

        firsts = starts[::2]
        both = power.index_select(1, firsts) + power.index_select(1, (firsts + 1).minimum(starts[-1]))
        waves = functional.gelu(self.waves(patches.index_select(1, firsts)))
        tokens = self.tokens(torch.cat([(both / 2 + 10 * _FLOOR).log() + 1, waves], dim=2))
        for block in self.blocks:
            tokens = block(tokens)
        tokens = functional.gelu(tokens)
        mean = tokens.mean(dim=1)
        spread = ((tokens - mean[:, None]).square().mean(dim=1) + 1e-3).sqrt()
        pooled = torch.cat([spectrum, mean, spread], dim=1)
        return self.direct(pooled) + self.summary(pooled)


class _Block(nn.Module):
    """A dilated convolution over the tokens, with a skip. The first token stands in for those before it."""

    def __init__(self, width: int, reach: int) -> None:
        super().__init__()
        self.reach = reach
        self.mix = nn.Sequential(nn.Linear(2 * width, width), nn.GELU(), nn.Linear(width, width))

    def forward(self, tokens: Tensor) -> Tensor:
        earlier = (torch.arange(tokens.shape[1], device=tokens.device) - self.reach).clamp(min=0)
        return tokens + self.mix(torch.cat([tokens, tokens.index_select(1, earlier)], dim=2))


def _patches(views: Tensor, starts: Tensor) -> Tensor:
    if torch.compiler.is_exporting():  # `unfold` would fix the window's length
        cut = views[:, :, _STEP * starts[:, None] + torch.arange(PATCH)]
    else:
        cut = views.unfold(2, PATCH, _STEP)
    return rearrange(cut, "channel view patch time -> channel patch (view time)")


def _wavelets(count: int) -> Tensor:
    """Where the filters start: pairs of Gabor wavelets, each on one view, that lie closest at low frequencies."""
    numbers, time = torch.arange(count), torch.arange(PATCH) - (PATCH - 1) / 2
    shares = (numbers // N_VIEWS + 0.5) / math.ceil(count / N_VIEWS)
    cycles = (0.5 + 21 * shares**1.6)[:, None]  # in a patch
    spreads = (32 / (2 + cycles / 2)).clamp(max=40 / 3)
    taper = torch.hann_window(PATCH + 2, periodic=False)[1:-1].sqrt()
    envelopes = functional.normalize((-0.5 * (time / spreads) ** 2).exp() * taper, dim=1)
    phases = 2 * math.pi * cycles * time / PATCH
    on_view = functional.one_hot(numbers % N_VIEWS, N_VIEWS)[:, :, None]
    return torch.cat([(on_view * (envelopes * wave)[:, None]).flatten(1) for wave in (phases.cos(), phases.sin())])
