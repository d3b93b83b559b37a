"""Texts that a frozen language model proposes, and the hidden states by which a brain model knows any text."""

import functools
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional
from torch.nn.utils.rnn import pad_sequence

from brainzoo.models.layers.language.drawing import Draft, Drawer, Ending
from brainzoo.models.layers.language.prompting import Prompter, Tokens, by_length

_ROWS_PER_PASS, _MOST_REMEMBERED = 32, 20_000


@dataclass(frozen=True)
class Proposal:
    tokens: Tokens  # after the context
    state: Tensor  # (part, width): of the context and these together


class Proposer:
    """What does not depend on a recording is worked out once, and serves every decoder, person and control."""

    def __init__(self, prompter: Prompter, depth: float, parts: int) -> None:
        self.prompter, self.depth, self.parts = prompter, depth, parts
        self._drawer = Drawer(prompter, depth)
        self._states: dict[Tokens, Tensor] = {}
        self._likelihoods: dict[tuple[Tokens, int], float] = {}
        self._samples: dict[tuple[Tokens, int, Ending], list[Proposal]] = {}

    def states(self, texts: Sequence[Tokens]) -> Tensor:
        """`(text, part, width)`: the means of one layer's states over equal stretches of each text."""
        return torch.stack(_remembered(self._states, texts, self._compute_states))

    def likelihoods(self, items: Sequence[tuple[Tokens, int]]) -> np.ndarray:
        """Of each continuation, under the language model alone."""

        def compute(new: list[tuple[Tokens, int]]) -> list[float]:
            no_prompt = torch.zeros(1, 0, self.prompter.embeddings.embedding_dim)
            return self.prompter.score(no_prompt, new, np.zeros(len(new), int)).tolist()

        return np.array(_remembered(self._likelihoods, items, compute))

    def samples(self, contexts: Sequence[Tokens], count: int, ending: Ending) -> list[list[Proposal]]:
        """For each context, continuations drawn from the language model's own distribution."""
        keys = [(context, count, ending) for context in contexts]
        return _remembered(self._samples, keys, lambda new: self.propose([each[0] for each in new], count, ending))

    def propose(
        self,
        contexts: Sequence[Tokens],
        count: int,
        ending: Ending,
        temperature: float = 1.0,
        guide: Callable[[list[int]], Tensor] | None = None,
        openings: Sequence[Tokens] | None = None,
    ) -> list[list[Proposal]]:
        """The random numbers follow from the context alone, so a recording and its control draw the same ones.

        guide: for some contexts' numbers, `(context, token)` to add to the logits. A token gains from it only once.
        openings: what the language model reads before each context. They are no part of a proposal's state.
        """
        read = (
            [opening + context for opening, context in zip(openings, contexts, strict=True)] if openings else contexts
        )
        self.prompter.require_room(max(map(len, read)) + ending.most)
        found: dict[int, list[Proposal]] = {}
        order = sorted(range(len(contexts)), key=lambda at: (len(contexts[at]), contexts[at]))
        size = max(1, self._drawer.most_drafts(max(map(len, read)) + ending.most) // count)
        n_tokens = len(self.prompter.model.get_output_embeddings().weight)
        for rows in (order[start : start + size] for start in range(0, len(order), size)):
            biases = guide(rows).numpy() if guide else None
            biases = None if biases is None else np.pad(biases, ((0, 0), (0, max(0, n_tokens - biases.shape[1]))))
            drafts = {
                at: [
                    Draft(read[at], _seed(contexts[at], number, temperature), None if biases is None else biases[place])
                    for number in range(count)
                ]
                for place, at in enumerate(rows)
            }
            self._drawer.draw([each for own in drafts.values() for each in own], ending, temperature)
            flat = [(contexts[at], each) for at, own in drafts.items() for each in own]
            states = iter(
                self.states([context + tuple(each.tokens) for context, each in flat])
                if openings
                else [self._pooled(torch.stack(each.states)) for _, each in flat]
            )
            found |= {at: [Proposal(tuple(each.tokens), next(states)) for each in own] for at, own in drafts.items()}
        return [found[at] for at in range(len(contexts))]

    def _compute_states(self, texts: list[Tokens]) -> Iterator[Tensor]:
        found: dict[int, Tensor] = {}
        self.prompter.require_room(max(map(len, texts)))
        for rows in by_length(list(map(len, texts)), _ROWS_PER_PASS):
            tokens = pad_sequence([torch.tensor((self.prompter.start, *texts[row])) for row in rows], batch_first=True)
            states = self._drawer.states(tokens)
            found |= {row: self._pooled(own[1 : 1 + len(texts[row])]) for row, own in zip(rows, states, strict=True)}
        return (found[row] for row in range(len(texts)))

    def _pooled(self, states: Tensor) -> Tensor:
        return functional.adaptive_avg_pool1d(states.T, self.parts).T


@functools.lru_cache(maxsize=1)
def proposer_of(prompter: Prompter, depth: float, parts: int) -> Proposer:
    return Proposer(prompter, depth, parts)


def _remembered(memory: dict, keys: Sequence, compute: Callable) -> list:
    if len(memory) > _MOST_REMEMBERED:
        memory.clear()
    if new := [key for key in dict.fromkeys(keys) if key not in memory]:
        memory.update(zip(new, compute(new), strict=True))
    return [memory[key] for key in keys]


def _seed(context: Tokens, number: int, temperature: float) -> int:
    return zlib.crc32(repr((context, number, temperature)).encode())
