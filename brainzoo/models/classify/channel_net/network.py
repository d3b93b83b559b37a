"""The network: each channel through one body, and the results gathered into regions of the head."""

import math
from collections.abc import Mapping
from typing import Any, Literal

import torch
from pydantic import NonNegativeInt, PositiveInt
from torch import Tensor
from torch.nn import functional

from brainzoo.common.errors import BrainzooError
from brainzoo.models.base.registry import register_model
from brainzoo.models.base.shape import Shape
from brainzoo.models.base.window_encoder import HEAD_ONLY, WindowEncoder
from brainzoo.models.classify.channel_net.body import PATCH, Body
from brainzoo.models.classify.channel_net.links import Links
from brainzoo.models.classify.channel_net.regions import Regions
from brainzoo.models.classify.channel_net.views import Views, eeg_views, fnirs_views
from brainzoo.models.classify.haemo.network import RECIPE as HAEMOGLOBIN
from brainzoo.models.layers.readout import Readout

_RECIPES = {"eeg": ["clean_window"], "fnirs": [*HAEMOGLOBIN, {"name": "resample", "sfreq": 8, "per_trial": True}]}
_FINE = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"
_COARSE = "F7 Fz F8 Cz P7 Pz P8"
_N_LEARNT, _N_STEADY, _N_COSINES = 23, 456, 8


def _defaults(arguments: Mapping[str, Any]) -> Mapping[str, Any]:
    return {"recipe": _RECIPES[arguments["signal"]], **HEAD_ONLY}


@register_model("channel_net", any_shape=True, defaults=_defaults)
class ChannelNet(WindowEncoder):
    """A deep encoder for any cap: every channel goes through the same layers, and 512 features describe the head.

    Each of 19 regions gets 23 learnt features and its amplitude, and each two regions their link in five bands. A
    learnt projection brings those down to 456. The other 56 are the course in time, which keeps evoked responses.

    Args:
        signal: `eeg`, or `fnirs`, where a pair of optodes counts as one channel.
        filters: The number of filters on patches of 48 samples.
        width: The width of the tokens, of which there is one for every 24 samples.
        depth: The number of dilated convolutions over the tokens.

    Paper:
        None. It was designed for brainzoo.
    """

    def __init__(
        self,
        shape: Shape,
        *,
        signal: Literal["eeg", "fnirs"] = "eeg",
        filters: PositiveInt = 96,
        width: PositiveInt = 64,
        depth: NonNegativeInt = 4,
    ) -> None:
        n_features = _N_STEADY + len(_COARSE.split()) * _N_COSINES
        super().__init__(shape, signal, n_features, PATCH, shortest=PATCH if signal == "eeg" else 2)
        if signal == "fnirs" and shape.n_channels % 2:
            raise BrainzooError("For fNIRS, channel_net takes HbO and HbR in pairs. Give its recipe the step pair_up.")
        self.body = Body(filters, width, depth, _N_LEARNT)
        self.fine, self.coarse = Regions(_FINE, 0.25), Regions(_COARSE, 0.45)
        self.links = Links(n_regions := len(self.fine.centres))
        self.readout = Readout(n_regions * (_N_LEARNT + 1) + self.links.size, _N_STEADY)

    def learnt(self, signal: Tensor, places: Tensor, chosen: Tensor) -> Tensor:
        return self._of_channels(self._views(signal, places, chosen))[..., :_N_LEARNT]

    def gathered(self, signal: Tensor, places: Tensor) -> Tensor:
        views = self._views(signal, places)
        return self._gathered(views, self._of_channels(views), places[:: self.per_unit])

    def describe(self, signal: Tensor, places: Tensor) -> tuple[Tensor, Tensor]:
        views = self._views(signal, places)
        of_channels, places = self._of_channels(views), places[:: self.per_unit]
        steady = self.readout(self._gathered(views, of_channels, places))
        return torch.cat([steady, self.coarse(self._course(views), places, views.is_live).flatten(1)], 1), of_channels

    def _gathered(self, views: Views, of_channels: Tensor, places: Tensor) -> Tensor:
        features, signal = (self.fine(each, places, views.is_live) for each in (of_channels, views.course))
        return torch.cat([features.flatten(1), self.links(signal)], dim=1)

    def _views(self, signal: Tensor, places: Tensor, chosen: Tensor | None = None) -> Views:
        return (eeg_views if self.modality == "eeg" else fnirs_views)(signal, places, chosen)

    def _of_channels(self, views: Views) -> Tensor:
        signal = views.signal.flatten(0, 1)
        if self.shortest < PATCH:
            signal = functional.pad(signal, (0, torch.sym_max(0, PATCH - signal.shape[2])))
        learnt = self.body(signal).unflatten(0, views.size.shape)
        return torch.cat([learnt, views.size.log()[..., None]], dim=2) * views.is_live[..., None]

    def _course(self, views: Views) -> Tensor:
        """As shares of the cap's usual size. Cleaned EEG has no mean, so its cosines start after the constant one."""
        time = torch.ones_like(views.course[0, 0]).cumsum(dim=0)
        orders = torch.arange(_N_COSINES, device=time.device) + (self.modality == "eeg")
        cosines = (math.pi * (time[:, None] - 0.5) / time[-1] * orders).cos() / time[-1]
        usual = ((views.size.log() * views.is_live).sum(dim=1) / views.is_live.sum(dim=1).clamp(min=1)).exp()
        return (views.course @ cosines / usual[:, None, None]).asinh()
