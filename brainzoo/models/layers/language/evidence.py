"""How far a reading of the brain speaks for a text: by the text's hidden states, and by its words."""

import functools
import math
from collections import Counter
from collections.abc import Sequence

import torch
from torch import Tensor, nn
from torch.nn import functional

from brainzoo.models.layers.language.prompting import Prompter, Tokens
from brainzoo.models.layers.language.targets import whitener_of

_N_COMMON = 256  # tokens whose rarity is stored; any other counts as the rarest
_SHARPNESS = 10  # of the softmax over the cosines with the remembered sentences
_LONGEST = 1.5  # times the usual reading; a longer one is more likely an artefact than better evidence
_CAUTION = 0.005  # the penalty on each squared weight, against the summed log likelihood
_SURE = 10  # the sum of the weights from which proposals are guided fully


class Evidence(nn.Module):
    """A reading is `(trial, part, width)`: the expected `target` of the trial's sentence."""

    centre: Tensor
    spread: Tensor
    common: Tensor
    rarity: Tensor
    keys: Tensor
    words: Tensor
    usual_length: Tensor
    weights: Tensor

    def __init__(self, parts: int, width: int, memory: int) -> None:
        super().__init__()
        self.register_buffer("centre", torch.zeros(parts, width))
        self.register_buffer("spread", torch.ones(parts, width))
        self.register_buffer("common", torch.zeros(_N_COMMON, dtype=torch.int64))
        self.register_buffer("rarity", torch.ones(_N_COMMON))
        # For some training sentences, their states and their words. The rows beyond those stay zero.
        self.register_buffer("keys", torch.zeros(memory, width))
        self.register_buffer("words", torch.zeros(memory, width))
        self.register_buffer("usual_length", torch.ones(()))
        self.register_buffer("weights", torch.zeros(2))  # of the states' score, and of the words'

    def fit(self, prompter: Prompter, texts: Sequence[Tokens], states: Tensor) -> Tensor:
        """From distinct training sentences. Returns the numbers of those that it remembers."""
        spread = states.std(dim=0, correction=0)
        self.centre.copy_(states.mean(dim=0))
        self.spread.copy_(spread.clamp(min=0.1 * float(spread.median()) or 1e-6))
        counts = Counter(token for text in texts for token in set(text)).most_common()
        fewest, counts = counts[-1][1], counts[:_N_COMMON]
        tokens, count = torch.tensor(counts + counts[-1:] * (_N_COMMON - len(counts))).T
        self.common.copy_(tokens)
        self.rarity.copy_(((2 + len(texts)) / (1 + count)).log() / math.log((2 + len(texts)) / (1 + fewest)))
        kept = torch.linspace(0, len(texts) - 1, min(len(texts), len(self.keys))).round().long()
        self.keys[: len(kept)] = functional.normalize(self.target(states[kept]).mean(dim=1), dim=1)
        self.words[: len(kept)] = self.bags(prompter, [texts[at] for at in kept])
        return kept

    def target(self, states: Tensor) -> Tensor:
        """Standardised by the training sentences, and of unit length."""
        standard = (states - self.centre.cpu()) / self.spread.cpu()
        return functional.normalize(standard.flatten(-2), dim=-1).view_as(standard)

    def bags(self, prompter: Prompter, texts: Sequence[Tokens]) -> Tensor:
        """`(text, width)`: the direction of each text's words, in which rare ones count most."""
        table, rarity = _word_vectors(prompter), self._rarities(prompter)
        return functional.normalize(torch.stack([rarity[list(each)] @ table[list(each)] for each in texts]), dim=1)

    def read(self, readings: Tensor, forgotten: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """The readings at their strength, where 1 is usual, and the words of the remembered sentences that they suit.

        forgotten: `(trial, remembered)`, sentences that a trial is not to know.
        """
        strengths, cosines = self.strengths(readings)[:, None], self.cosines(readings, forgotten)
        is_known, shares = ~cosines.isnan(), (_SHARPNESS * cosines).exp().nan_to_num(0)
        # Less the average sentence, so that no word gains from being common in training.
        shares = functional.normalize(shares, p=1, dim=1) - functional.normalize(is_known.float(), p=1, dim=1)
        words = functional.normalize(shares @ self.words.cpu(), dim=1, eps=1e-6)
        return strengths * functional.normalize(readings.flatten(1), dim=1), strengths * words

    def strengths(self, readings: Tensor) -> Tensor:
        return (readings.flatten(1).norm(dim=1) / self.usual_length.cpu()).clamp(max=_LONGEST)

    def cosines(self, readings: Tensor, forgotten: Tensor | None = None) -> Tensor:
        """`(trial, remembered)`, with NaN where the trial knows no sentence."""
        keys = self.keys.cpu()
        is_known = keys.any(dim=1) if forgotten is None else keys.any(dim=1) & ~forgotten
        return (functional.normalize(readings.mean(dim=1), dim=1) @ keys.T).where(is_known, torch.nan)

    def agreements(self, read: tuple[Tensor, Tensor], states: Tensor, bags: Tensor) -> Tensor:
        """`(..., text, 2)`, for `(..., width)` of what was read and `(..., text, ...)` of each one's texts."""
        by_state, by_word = self.target(states).flatten(-2) @ read[0][..., None], bags @ read[1][..., None]
        return torch.cat([by_state, by_word], dim=-1)

    def weigh(self, agreements: Tensor) -> None:
        """Set the weights that make each trial's first text, the true one, likeliest among its others."""
        weights = torch.zeros(2, dtype=torch.float64)
        margins = (agreements - agreements[:, :1]).double()
        for _ in range(200):  # Newton's method on one weight at a time, since neither may fall below zero
            for at in range(2):
                shares = (margins @ weights).softmax(dim=1)
                means = (shares * margins[..., at]).sum(dim=1)
                curvature = ((shares * margins[..., at] ** 2).sum(dim=1) - means**2).sum() + 2 * _CAUTION
                step = (means.sum() + 2 * _CAUTION * weights[at]) / curvature
                weights[at] = (weights[at] - step.clamp(-2, 2)).clamp(min=0)
        self.weights.copy_(weights)

    def guide(self, prompter: Prompter, words: Tensor) -> Tensor:
        """`(trial, token)`: how far each token lies in the direction of the words that were read.

        The furthest has the reading's strength, or less where readings are worth little.
        """
        trust, leads = (
            min(1.0, float(self.weights.sum()) / _SURE),
            self._rarities(prompter) * (words @ _word_vectors(prompter).T),
        )
        return trust * words.norm(dim=1, keepdim=True) * leads / leads.amax(dim=1, keepdim=True).clamp(min=1e-6)

    def keywords(self, prompter: Prompter, words: Tensor, count: int) -> list[list[str]]:
        """For each trial, the whole words that are guided most. A reading that is worth nothing has none."""
        found = []
        for leads in (row for some in words.split(64) for row in self.guide(prompter, some)):
            best = leads.topk(min(len(leads), 8 * count))
            spelt = (prompter.whole_words.get(token) for token in best.indices[best.values > 0].tolist())
            found.append(list(dict.fromkeys(filter(None, spelt)))[:count])
        return found

    def _rarities(self, prompter: Prompter) -> Tensor:
        return torch.ones(prompter.embeddings.num_embeddings).index_put((self.common.cpu(),), self.rarity.cpu())


@functools.lru_cache(maxsize=1)
def _word_vectors(prompter: Prompter) -> Tensor:
    table = prompter.embeddings.weight.detach().float().cpu()
    return functional.normalize((table - table.mean(dim=0)) @ whitener_of(table), dim=1)
