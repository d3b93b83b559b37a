"""How well a sentence suits a recording, for any model that writes or embeds sentences."""

from typing import TYPE_CHECKING

import numpy as np

from brainzoo.data.sentence_controls import matched_rivals
from brainzoo.metrics.wins import win_shares
from brainzoo.models.base.backends import Backend, NeuralBackend
from brainzoo.models.base.batch import Batch

if TYPE_CHECKING:
    from brainzoo.models.base.text_network import TextNetwork

RIVALS = 4


def writer_of(backend: Backend) -> "TextNetwork | None":
    if not isinstance(backend, NeuralBackend):
        return None
    from brainzoo.models.base.text_network import TextNetwork

    core = backend.network.core()
    return core if isinstance(core, TextNetwork) else None


def rivals_of(trials: Batch) -> np.ndarray:
    assert trials.text is not None and trials.group is not None and trials.stratum is not None
    return matched_rivals(trials.text, trials.group, trials.stratum, RIVALS)


def own_likelihoods(backend: Backend, trials: Batch) -> np.ndarray:
    """The log likelihood of each trial's text with its own recording, under a model that writes."""
    writer = writer_of(backend)
    assert isinstance(backend, NeuralBackend) and writer
    import torch

    prompts = torch.from_numpy(backend.outputs(trials))
    return writer.likelihoods(prompts, writer.items(trials), np.arange(len(trials))[None])[0]


def wins(backend: Backend, trials: Batch) -> np.ndarray:
    """Each trial's share of wins against its rivals' recordings, by likelihood or by cosine. NaN without a rival."""
    assert trials.text is not None
    recordings = np.vstack([np.arange(len(trials)), rivals_of(trials)])
    if isinstance(backend, NeuralBackend) and (writer := writer_of(backend)):
        import torch

        fits = writer.likelihoods(torch.from_numpy(backend.outputs(trials)), writer.items(trials), recordings)
    else:
        sentences, own = np.unique(trials.text, return_inverse=True)
        fits = np.where(recordings < 0, np.nan, backend.similarities(trials, sentences.tolist(), None)[recordings, own])
    return win_shares(fits[0], fits[1:])
