"""From light intensity to haemoglobin. Each step looks at the channels' types, and leaves alone what is past it."""

import functools
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import scipy
from pydantic import PositiveFloat

from brainzoo.common.errors import BrainzooError, listing, notify
from brainzoo.common.settings import added
from brainzoo.data.channels import FNIRS, HAEMOGLOBIN, INTENSITY, OPTICAL_DENSITY, Channel, Channels, modality
from brainzoo.data.recording import Recording
from brainzoo.preprocess.step import FollowingStep, Learnt, PointwiseStep, register_step

_MEMORY_SECONDS = 300


def _of_type(recording: Recording, step: str, *types: str) -> list[int]:
    if modality(recording.channels) == "eeg":
        raise BrainzooError(f"The step {step} needs fNIRS channels, but this is EEG. Use a decoder or recipe for EEG.")
    if not any(channel.type in FNIRS for channel in recording.channels):
        raise BrainzooError(
            f"The step {step} needs fNIRS channels, and this data has none. If they are, say which kind: "
            f"--read channel_type={INTENSITY} (or {OPTICAL_DENSITY}, hbo, hbr)."
        )
    return [at for at, channel in enumerate(recording.channels) if channel.type in types]


def pairs_of(channels: Channels, indices: list[int]) -> dict[str, list[int]]:
    """The `indices` of each source-detector pair, by rising wavelength."""
    pairs: dict[str, list[int]] = {}
    for at in indices:
        pairs.setdefault(channels[at].pair, []).append(at)
    return {pair: sorted(members, key=lambda at: channels[at].wavelength or 0) for pair, members in pairs.items()}


@register_step("optical_density")
class OpticalDensity(FollowingStep):
    """Minus the logarithm of intensity over its mean in time or, if `causal`, over its first sample."""

    def follow(self, recording: Recording, state: dict[str, Any]) -> Recording:
        if not state:
            state["indices"] = _of_type(recording, self.name, INTENSITY)
            state["channels"] = tuple(
                replace(channel, type=OPTICAL_DENSITY, unit=None) if channel.type == INTENSITY else channel
                for channel in recording.channels
            )
        if not (indices := state["indices"]):
            return recording
        signal = recording.signal.astype(np.float64)
        intensity = signal[..., indices, :]
        if not intensity.min() > 0:
            dark = [recording.channels[at].name for at in indices if not signal[..., at, :].min() > 0]
            raise BrainzooError(f"Light intensity must be positive, but is not in {listing(dark)}.")
        level = state.setdefault("level", intensity[..., :1] if self.causal else intensity.mean(axis=-1, keepdims=True))
        signal[..., indices, :] = np.log(level / intensity)
        return replace(recording, samples=signal, channels=state["channels"])


@register_step("short_channel_regression")
class ShortChannelRegression(FollowingStep):
    """Subtract from each long channel its least-squares fit by the nearest good short one, which sees the scalp.

    If `causal`, it is fitted to the past alone, which fades in a few minutes.
    """

    max_distance_mm: PositiveFloat = 10
    same_wavelength: bool = False  # MNE-NIRS uses the short pair's first wavelength for both

    def follow(self, recording: Recording, state: dict[str, Any]) -> Recording:
        if not state:
            state["targets"], state["partners"] = self._match(recording)
        targets, partners = state["targets"], state["partners"]
        if not len(targets):
            return recording
        signal = recording.signal.astype(np.float64)
        scalp, mixed = signal[..., partners, :], signal[..., targets, :]
        if self.causal:
            products, kept = np.stack([scalp * scalp, scalp * mixed]), np.exp(-1 / (_MEMORY_SECONDS * recording.sfreq))
            sums = state.get("sums", np.zeros_like(products[..., :1]))
            (power, shared), state["sums"] = scipy.signal.lfilter([1], [1, -kept], products, zi=sums)
        else:
            power, shared = np.vecdot(scalp, scalp)[..., None], np.vecdot(scalp, mixed)[..., None]
        signal[..., targets, :] = mixed - shared / np.where(power > 0, power, 1) * scalp
        return replace(recording, samples=signal)

    def _match(self, recording: Recording) -> tuple[np.ndarray, np.ndarray]:
        """The long channels that have a short one, and those."""
        if _of_type(recording, self.name, INTENSITY):
            raise BrainzooError(f"The step {self.name} must come after optical_density.")
        channels, limit = recording.channels, self.max_distance_mm / 1000
        placed = [
            at
            for at in _of_type(recording, self.name, *FNIRS)
            if channels[at].position and channels[at].distance and channels[at].key not in recording.bad
        ]
        # In a fixed order, so that ties fall the same way whatever the order of the file's channels.
        short = sorted(
            (at for at in placed if (channels[at].distance or 0) < limit),
            key=lambda at: (channels[at].wavelength or 0, channels[at].key),
        )
        long = [at for at in placed if at not in short]
        if not short or not long:
            notify("There are no good short channels with positions, so none were regressed out.")
            return np.zeros(0, int), np.zeros(0, int)

        positions = np.array([channel.position or (0, 0, 0) for channel in channels])
        kinds = np.array([self._kind(channel) for channel in channels])
        gaps = np.linalg.norm(positions[long][:, None] - positions[short], axis=-1)
        gaps[kinds[long][:, None] != kinds[short]] = np.inf
        has_partner = np.isfinite(gaps).any(axis=1)
        return np.array(long)[has_partner], np.array(short)[gaps.argmin(axis=1)][has_partner]

    def _kind(self, channel: Channel) -> str:
        return f"{channel.type} {channel.name.rpartition(' ')[2] if self.same_wavelength else ''}"


@register_step("beer_lambert")
class BeerLambert(PointwiseStep):
    """Optical density to changes in oxy- and deoxyhaemoglobin, in mol/L."""

    ppf: PositiveFloat = 6  # the partial pathlength factor
    distance_mm: Annotated[PositiveFloat | None, added(None)] = None  # assumed for pairs that state none

    def follow(self, chunk: Recording, state: dict[str, Any]) -> Recording:
        """As one sparse matrix, which is found by converting the identity: `apply` is slow for a few samples."""
        if not state:
            converted = self.apply(replace(chunk, samples=np.eye(len(chunk.channels))), {})
            state |= {"matrix": scipy.sparse.csr_array(converted.signal), "converted": converted}
        return replace(state["converted"], samples=state["matrix"] @ chunk.signal)

    def apply(self, recording: Recording, learnt: Learnt) -> Recording:
        if _of_type(recording, self.name, INTENSITY):
            raise BrainzooError(f"The step {self.name} must come after optical_density.")
        indices = _of_type(recording, self.name, OPTICAL_DENSITY)
        if not indices:
            return recording
        if self.distance_mm:
            assumed = (replace(each, distance=each.distance or self.distance_mm / 1000) for each in recording.channels)
            recording = replace(recording, channels=tuple(assumed))
        if obstacle := why_no_haemoglobin(recording.channels):
            raise BrainzooError(f"{recording.name or 'The data'}: {obstacle} Or `train` a decoder with --recipe od.")

        others = [at for at in range(len(recording.channels)) if at not in indices]
        blocks, channels, bad = [], [], dict(recording.bad)
        for pair, members in pairs_of(recording.channels, indices).items():
            sources = [recording.channels[at] for at in members]
            assert sources[0].distance
            unmixing = _unmixing(tuple(source.wavelength for source in sources)) / (sources[0].distance * self.ppf)
            made = [
                replace(sources[0], name=f"{pair} {kind}", type=kind, unit="M", wavelength=None) for kind in HAEMOGLOBIN
            ]
            if reason := next((bad[source.key] for source in sources if source.key in bad), None):
                bad |= {channel.key: reason for channel in made}
            blocks.append(unmixing @ recording.signal[..., members, :] * (reason is None))
            channels += made
        return replace(
            recording,
            samples=np.concatenate([*blocks, recording.signal[..., others, :]], axis=-2),
            channels=(*channels, *(recording.channels[at] for at in others)),
            bad=bad,
        )


def why_no_haemoglobin(channels: Channels) -> str | None:
    """What keeps these channels from being converted, and the remedy. None if nothing does."""
    indices = [at for at, channel in enumerate(channels) if channel.type in (INTENSITY, OPTICAL_DENSITY)]
    pairs = pairs_of(channels, indices)
    if lone := [
        pair for pair, members in pairs.items() if len({channels[at].wavelength for at in members} - {None}) < 2
    ]:
        return (
            f"Haemoglobin needs two wavelengths per optode pair, which {listing(lone)} lack. "
            "Name the channels like 'S1_D1 760' with --read channels=[...]."
        )
    if unplaced := [pair for pair, members in pairs.items() if not channels[members[0]].distance]:
        return (
            f"Haemoglobin needs the distance between optodes, which is not known for {listing(unplaced)}. "
            "State it with --read distance_mm=30."
        )
    return None


@functools.cache
def absorption(wavelengths: tuple[float, ...]) -> np.ndarray:
    """`(wavelength, 2)`: optical density per metre of path and mol/L of HbO and HbR, from the table MNE ships."""
    spec = find_spec("mne")
    assert spec is not None and spec.origin is not None
    table = scipy.io.loadmat(Path(spec.origin).parent / "data" / "extinction_coef.mat")["extinct_coef"]
    if not table[0, 0] <= min(wavelengths) <= max(wavelengths) <= table[-1, 0]:
        raise BrainzooError(f"Wavelengths must be {table[0, 0]:g} to {table[-1, 0]:g} nm, not {listing(wavelengths)}.")
    per_centimetre = np.column_stack([np.interp(wavelengths, table[:, 0], table[:, column]) for column in (1, 2)])
    return per_centimetre * 100 * 2.303  # the table is in base 10; ln(10) is rounded as MNE rounds it


@functools.cache
def _unmixing(wavelengths: tuple[float, ...]) -> np.ndarray:
    return np.linalg.pinv(absorption(wavelengths))
