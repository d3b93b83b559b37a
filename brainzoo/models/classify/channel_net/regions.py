"""From any cap's channels to a fixed number of regions, so that every cap's features have one width and meaning."""

import torch
from torch import Tensor, nn

from brainzoo.data.electrodes import directions_of
from brainzoo.models.classify.channel_net.views import NEVER, has_place


class Regions(nn.Module):
    """Weighted means of the live channels around `sites`. A region without any takes those nearest to it.

    Where no channel has a place, the regions are stretches of the list of channels.
    """

    centres: Tensor

    def __init__(self, sites: str, reach: float) -> None:
        """reach: in radians on the head."""
        super().__init__()
        self.reach = reach
        self.register_buffer("centres", torch.tensor(directions_of(sites.split()), dtype=torch.float32))

    def forward(self, values: Tensor, places: Tensor, is_live: Tensor) -> Tensor:
        """`(window, channel, feature)` to `(window, region, feature)`."""
        by_place = (self.centres @ places.T - 1) / self.reach**2
        regions, channels = (torch.ones_like(each[:, 0]).cumsum(dim=0) for each in (self.centres, places))
        gaps = (regions[:, None] - 0.5) / regions[-1] - (channels - 0.5) / channels[-1]
        by_order = -(2 * gaps * regions[-1].minimum(channels[-1])).square()
        logits = torch.where(has_place(places).any(), by_place, by_order)
        return torch.where(is_live[:, None], logits, NEVER).softmax(dim=2) @ values
