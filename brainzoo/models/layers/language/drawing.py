"""Drawing many texts at once from a frozen language model. Texts that are equal so far share its work."""

import functools
import inspect
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional
from torch.nn.utils.rnn import pad_sequence

from brainzoo.models.layers.language.prompting import Prompter, Tokens

_PUSH_TO_END = 1.5  # logits for each token of a whole sentence's last third
_MOST_DRAFTS, _MOST_CACHE_BYTES = 576, 1_200_000_000


@dataclass(frozen=True)
class Ending:
    """Where a text stops: after one of `tokens`, or after `most` of any."""

    tokens: frozenset[int]
    most: int
    is_whole: bool = False  # it starts as a sentence does, and is led to a full stop

    def cut(self, tokens: Tokens) -> Tokens:
        return tokens[: next((at + 1 for at, each in enumerate(tokens[: self.most]) if each in self.tokens), self.most)]


@dataclass
class Draft:
    """One text while it is drawn. Its random numbers follow from `seed` alone."""

    context: Tokens
    seed: int
    bias: np.ndarray | None  # on each token's logit, from which a token gains only once
    tokens: list[int] = field(default_factory=list)
    states: list[Tensor] = field(default_factory=list)  # of the context's tokens, and of its own


class _Reached(Exception):
    """The layers above are not needed."""


class Drawer:
    """depth: how far up the layers lie whose states it keeps, from 0 to 1."""

    def __init__(self, prompter: Prompter, depth: float) -> None:
        self.prompter, self.device = prompter, prompter.embeddings.weight.device
        takes = inspect.signature(prompter.model.forward).parameters
        self._cache_name = "cache" if "cache" in takes else "past_key_values"  # later transformers renamed it
        self._takes_positions = "position_ids" in takes
        config, table = prompter.model.config.get_text_config(), prompter.embeddings.weight
        n_layers, n_heads = config.num_hidden_layers, getattr(config, "num_attention_heads", 1)
        share_with_keys = (getattr(config, "num_key_value_heads", None) or n_heads) / n_heads
        self._bytes_a_token = 2 * n_layers * table.shape[1] * table.element_size() * share_with_keys
        self._place = round(depth * n_layers)
        self._above = prompter.layers[self._place] if self._place < len(prompter.layers) == n_layers else None

    def most_drafts(self, length: int) -> int:
        """How many texts of that many tokens to draw at once."""
        return min(_MOST_DRAFTS, int(_MOST_CACHE_BYTES / self._bytes_a_token / length))

    @torch.no_grad()
    def states(self, tokens: Tensor) -> Tensor:
        """`(text, token, width)`, for texts that are padded on the right."""
        with self._only_below() as found:
            output = self.prompter.model.base_model(tokens.to(self.device), use_cache=False, output_hidden_states=True)
            found.append(output.hidden_states[self._place])
        return found[0].float().cpu()

    @torch.no_grad()
    def draw(self, drafts: Sequence[Draft], ending: Ending, temperature: float) -> None:
        """Each row of the batch is one distinct beginning. Shorter contexts are padded on the left."""
        contexts = {context: row for row, context in enumerate(dict.fromkeys(each.context for each in drafts))}
        starts = [torch.tensor((self.prompter.start, *context), device=self.device) for context in contexts]
        mask = pad_sequence([torch.ones_like(each) for each in starts], batch_first=True, padding_side="left")
        logits, states, cache = self._step(pad_sequence(starts, batch_first=True, padding_side="left"), mask, None)
        alive = [(each, contexts[each.context]) for each in drafts]
        for draft, row in alive:
            draft.states += states[row, mask.shape[1] - len(draft.context) :]
        for step in range(ending.most):
            rules, branches = self._rules(step, ending, logits.shape[1]), dict[tuple[int, int], int]()
            for at, (draft, row) in enumerate(alive):
                draft.tokens.append(token := _choose(draft, logits[row], rules, ending, temperature))
                alive[at] = draft, branches.setdefault((row, token), len(branches))
            parents, tokens = torch.tensor(list(branches), device=self.device).T
            if not torch.equal(parents.cpu(), torch.arange(len(mask))):
                cache.batch_select_indices(parents)
            mask = functional.pad(mask[parents], (0, 1), value=1)
            is_last = step + 1 == ending.most or ending.tokens.issuperset(tokens.tolist())
            logits, states, cache = self._step(tokens[:, None], mask, cache, is_last)
            for draft, row in alive:
                draft.states.append(states[row, 0])
            if is_last:
                break
            alive = [(draft, row) for draft, row in alive if draft.tokens[-1] not in ending.tokens]

    def _rules(self, step: int, ending: Ending, n_tokens: int) -> np.ndarray | None:
        """What is added to every text's logits, so that it is a whole sentence."""
        if not ending.is_whole:
            return None
        rules, full_stops = np.zeros(n_tokens, np.float32), self.prompter.full_stops
        rules[sorted(ending.tokens)] = -np.inf
        if not step:
            rules[np.setdiff1d(np.arange(n_tokens), self.prompter.openers)] = -np.inf
        elif step + 1 == ending.most:
            rules[:] = -np.inf
        if step > min(2, ending.most - 2):
            rules[full_stops] = _PUSH_TO_END * max(0, step - 2 * ending.most // 3)
        return rules

    def _step(self, tokens: Tensor, mask: Tensor, cache: Any, is_last: bool = False) -> tuple[np.ndarray, Tensor, Any]:
        inputs = {self._cache_name: cache, "attention_mask": mask}
        if self._takes_positions:
            inputs["position_ids"] = (mask.cumsum(dim=1) - 1).clamp(min=0)[:, -tokens.shape[1] :]
        head, logits = self.prompter.model.get_output_embeddings(), np.zeros((0, 0), np.float32)
        with head.register_forward_pre_hook(lambda _, inputs: inputs[0][:, -1:]), self._only_below(is_last) as found:
            output = self.prompter.model(tokens, **inputs, use_cache=True, output_hidden_states=True)
            logits, cache = output.logits[:, -1].float().cpu().numpy(), getattr(output, self._cache_name)
            found.append(output.hidden_states[self._place])
        return logits, found[0].float().cpu(), cache

    @contextmanager
    def _only_below(self, is_wanted: bool = True) -> Iterator[list[Tensor]]:
        """The model stops at the layer whose input is wanted, which is then in the list."""
        found: list[Tensor] = []

        def stop(_: Any, inputs: tuple[Tensor, ...], named: dict[str, Any]) -> None:
            found.append(inputs[0] if inputs else named["hidden_states"])
            raise _Reached

        hook = self._above.register_forward_pre_hook(stop, with_kwargs=True) if is_wanted and self._above else None
        try:
            yield found
        except _Reached:
            pass
        finally:
            if hook:
                hook.remove()


def _choose(draft: Draft, logits: np.ndarray, rules: np.ndarray | None, ending: Ending, temperature: float) -> int:
    scores, step = logits.copy() if draft.bias is None else logits + draft.bias, len(draft.tokens)
    if draft.bias is not None and step:
        scores[draft.tokens] = logits[draft.tokens] + draft.bias[draft.tokens].clip(max=0)
    elif draft.bias is not None:  # a decoder always says something
        scores[sorted(ending.tokens)] = -np.inf
    if rules is not None:
        scores += rules
    scores /= np.float32(temperature)
    offset = zlib.crc32(step.to_bytes(4), draft.seed) % len(scores)
    scores += _gumbel_noise(len(scores))[offset : offset + len(scores)]
    return int(scores.argmax())


@functools.cache
def _gumbel_noise(n_tokens: int) -> np.ndarray:
    """Added to logits, any stretch of it makes the largest a draw from their distribution."""
    return np.random.default_rng(0).gumbel(size=2 * n_tokens).astype(np.float32)
