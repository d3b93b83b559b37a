"""What `encode` does for an encoder of any cap and window, and what it can do with any features afterwards."""

import numpy as np

from brainzoo.common.errors import BrainzooError, listing, notify
from brainzoo.data.channels import are_unnamed, names
from brainzoo.data.dataset import Dataset
from brainzoo.data.recording import Recording
from brainzoo.inference.window_features import describe_windows
from brainzoo.metrics.people import mean_by
from brainzoo.training.fitted import Fitted


def encode_each_window(encoder: Fitted, data: Dataset, per_channel: bool) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the rows that give a window, and their features."""
    import torch

    from brainzoo.training.pretraining.on_windows import network_of

    network = network_of(encoder).eval()
    known: dict[tuple[str, ...], torch.Tensor] = {}

    @torch.no_grad()
    def describe(windows: Recording) -> np.ndarray:
        if windows.n_times < network.shortest:
            raise BrainzooError(
                f"This encoder needs windows of at least {network.shortest / windows.sfreq:g} s, but these last "
                f"{windows.n_times / windows.sfreq:.3g} s. Lengthen --epoch."
            )
        if (cap := tuple(names(windows.channels))) not in known:
            known[cap] = network.places_of(cap)
            if network.modality == "eeg" and not per_channel:
                _notify_of_places(windows, known[cap].any(dim=1).numpy())
        signal = torch.from_numpy(windows.signal.astype(np.float32, copy=False))
        return network.describe(signal, known[cap])[per_channel].numpy()

    return describe_windows(data, encoder.recipe.recipe, describe)


def _notify_of_places(windows: Recording, has_place: np.ndarray) -> None:
    if not has_place.any():
        notify(
            f"The channels {'have no names' if are_unnamed(windows.channels) else 'are not named as electrodes'}, so "
            "their order stands in for their places. These features compare only with those of the same cap. To name "
            "them, give --read channels=[...]."
        )
    elif not has_place.all():
        unknown = np.array(names(windows.channels))[~has_place]
        notify(f"These channels have no known place on the head, so they count little: {listing(unknown)}.")


def centred_by_person(features: np.ndarray, people: np.ndarray) -> np.ndarray:
    _, of_row, counts = np.unique(people, return_inverse=True, return_counts=True)
    if counts.min() < 2:
        raise BrainzooError("Centring needs two windows or more of each person, or it would leave only zeros.")
    return (features - mean_by(of_row, features)[of_row]).astype(features.dtype)
