"""Channels from a list of source and detector numbers, as SNIRF and Homer have."""

import numpy as np

from brainzoo.data.channels import HAEMOGLOBIN, Channel


def optical_channel(
    source: int,
    detector: int,
    kind: str,
    wavelength: float | None,
    positions: tuple[np.ndarray, np.ndarray] | None,
    unit: str | None = None,
) -> Channel:
    """`source` and `detector` count from 1, and `positions` holds all sources' and all detectors', in metres."""
    is_haemoglobin = kind in HAEMOGLOBIN
    name = f"S{source}_D{detector} {kind if is_haemoglobin else int(wavelength or 0)}"
    ends = None
    if positions is not None and 0 < source <= len(positions[0]) and 0 < detector <= len(positions[1]):
        ends = positions[0][source - 1], positions[1][detector - 1]
    position, distance = geometry(*ends) if ends else (None, None)
    return Channel(name, kind, unit, position, None if is_haemoglobin else wavelength, distance)


def geometry(source: np.ndarray, detector: np.ndarray) -> tuple[tuple[float, float, float] | None, float | None]:
    """The midpoint and the distance, or neither where the optodes are unplaced. Flat layouts lie at z = 0."""
    distance = float(np.linalg.norm(source - detector))
    if not 0 < distance < np.inf:
        return None, None
    x, y, z = [*((source + detector) / 2).tolist(), 0.0][:3]
    return (x, y, z), distance
