"""Any cap in terms of a fixed list of electrode sites, so that what was learnt at those sites fits it."""

from collections.abc import Sequence

import numpy as np

from brainzoo.data.electrodes import directions_of
from brainzoo.data.spellings import electrode_of

_REACH = 0.42  # radians on the head: a little more than the step between electrodes of the 10-10 system


def have_places(names: Sequence[str]) -> bool:
    return bool(_ends(names).any())


def places_of(names: Sequence[str]) -> np.ndarray:
    """`(channel, 3)`: as `directions_of`, but a bipolar pair lies midway between its electrodes."""
    middles = _ends(names).sum(axis=1)
    return middles / np.linalg.norm(middles, axis=1, keepdims=True).clip(min=1e-9)


def as_sites(names: Sequence[str], sites: Sequence[str], is_usable: np.ndarray, reach: float = _REACH) -> np.ndarray:
    """`(channel, site)`: a 1 at each channel's site, and a -1 at the other end of a bipolar pair.

    No two plain channels share a site. A channel with no site within reach has a row of zeros.
    """
    from scipy.optimize import linear_sum_assignment

    ends = _ends(names) * is_usable[:, None, None]
    angles = np.arccos((ends @ directions_of(sites).T).clip(-1, 1))
    mixing, is_bipolar = np.zeros((len(names), len(sites))), ends[:, 1].any(axis=1)
    costs = np.where(is_bipolar[:, None], reach, angles[:, 0].clip(max=reach))
    for channel, site in zip(*linear_sum_assignment(np.sqrt(costs)), strict=True):
        mixing[channel, site] = costs[channel, site] < reach
    for channel in np.flatnonzero(is_bipolar & (angles.min(axis=2) < reach).all(axis=1)):
        np.add.at(mixing[channel], angles[channel].argmin(axis=1), (1, -1))
    return mixing


def sites_seen(mixing: np.ndarray, sites: Sequence[str]) -> set[str]:
    return {site for site, is_seen in zip(sites, np.abs(mixing).sum(axis=0), strict=True) if is_seen}


def mirrored(sites: Sequence[str]) -> np.ndarray:
    """For each site, the number of the one on the other side of the head."""
    directions = directions_of(sites)
    return ((directions * [-1, 1, 1]) @ directions.T).argmax(axis=1)


def _ends(names: Sequence[str]) -> np.ndarray:
    """`(channel, 2, 3)`: the directions of each channel's electrode and of a bipolar pair's other one, or zeros."""
    electrodes = [electrode_of(name) for name in names]
    own = directions_of([each.site if each else "" for each in electrodes])
    others = [directions_of([each.against if each and each.is_bipolar else ""])[0] for each in electrodes]
    return np.stack([own, np.array(others) * own.any(axis=1, keepdims=True)], axis=1)
