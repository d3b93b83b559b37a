"""A language model behind soft prompts: BOS, the prompt's vectors, the context, the continuation."""

import functools
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional
from torch.nn.utils.rnn import pad_sequence

from brainzoo.common.errors import BrainzooError
from brainzoo.common.transformers_setup import transformers

Tokens = tuple[int, ...]

_SENTENCE_END = re.compile(r"""[.!?。]['"\u201d\u2019)]*$""")
_ROWS_PER_PASS = 64


def ends_sentence(text: str) -> bool:
    return bool(_SENTENCE_END.search(text.rstrip()))


class Prompter:
    """A prompt is `(item, vector, width)`, of any type and on any device. It may have no vectors."""

    def __init__(self, model: Any, tokenizer: Any) -> None:
        self.model, self.tokenizer = model, tokenizer
        self.embeddings = model.get_input_embeddings()
        self.end = tokenizer.eos_token_id
        self.start = self.end if tokenizer.bos_token_id is None else tokenizer.bos_token_id
        if self.end is None:
            raise BrainzooError("The language model's tokenizer has no token for the end of a text.")
        # A chat model may end a turn with other tokens than its tokenizer's, and names one or a list.
        own = model.generation_config.eos_token_id
        self.ends = list(dict.fromkeys([self.end, *([own] if isinstance(own, int) else own or [])]))
        self.layers = [each for each in model.modules() if isinstance(each, transformers().GradientCheckpointingLayer)]
        self._checkpointed = [layer for layer in self.layers if layer.gradient_checkpointing]
        self.tokens = functools.lru_cache(maxsize=100_000)(self._tokens)

    def _tokens(self, text: str) -> Tokens:
        # Users' text stays text, even where it spells a special token.
        return tuple(self.tokenizer(text, add_special_tokens=False, split_special_tokens=True).input_ids)

    def tokenise(self, context: str, continuation: str, closed: bool = False) -> tuple[Tokens, int]:
        """The tokens of both, and how many are the context's.

        closed: end a text that has no full stop with the end token, so that the model learns where to stop.
        """
        given, whole = self.tokens(context), self.tokens(f"{context} {continuation}".strip())
        # A tokenizer may merge across the border; the merged token then belongs to the continuation.
        n_given = next((at for at, (a, b) in enumerate(zip(given, whole, strict=False)) if a != b), len(given))
        end = (self.end,) if closed and not ends_sentence(continuation) else ()
        return whole + end, n_given

    def log_likelihoods(self, prompt: Tensor, items: Sequence[tuple[Tokens, int]]) -> Tensor:
        """`(item,)`: the summed log probability of each item's continuation, in one pass."""
        device = self.embeddings.weight.device
        tokens = pad_sequence([torch.tensor(each) for each, _ in items], batch_first=True).to(device)
        places = torch.arange(tokens.shape[1])
        is_target = torch.stack([(n_given <= places) & (places < len(each)) for each, n_given in items]).to(device)
        self.require_room(prompt.shape[1] + tokens.shape[1])

        # Padding is on the right, where no earlier position sees it, so there is no mask. The last token predicts
        # nothing, and the output layer, a fifth of a small model's work, sees the targets' positions only.
        def targets_only(_: Any, inputs: tuple[Tensor, ...]) -> Tensor:
            return inputs[0][:, prompt.shape[1] :][is_target][None]

        self._set_checkpointing(torch.is_grad_enabled())
        with self.model.get_output_embeddings().register_forward_pre_hook(targets_only):
            logits = self.model(inputs_embeds=self.embed(prompt, tokens[:, :-1]), use_cache=False).logits[0]
        losses = functional.cross_entropy(logits.float(), tokens[is_target], reduction="none")
        return -losses.new_zeros(len(items)).index_add(0, is_target.nonzero()[:, 0], losses).to(prompt.device)

    @torch.no_grad()
    def score(self, prompt: Tensor, items: Sequence[tuple[Tokens, int]], prompt_of_item: np.ndarray) -> Tensor:
        """`log_likelihoods` for any number of items, which may share prompts."""
        scores = torch.empty(len(items), device=prompt.device)
        for rows in by_length([len(tokens) for tokens, _ in items], _ROWS_PER_PASS // 2):
            scores[rows] = self.log_likelihoods(prompt[prompt_of_item[rows]], [items[row] for row in rows])
        return scores

    def embed(self, prompt: Tensor, tokens: Tensor) -> Tensor:
        start = tokens.new_full((len(tokens), 1), self.start)
        return torch.cat([self.embeddings(start), prompt.to(self.embeddings.weight), self.embeddings(tokens)], dim=1)

    @torch.no_grad()
    def generate(
        self, prompt: Tensor, contexts: Sequence[str], beams: int, max_tokens: int, one_sentence: bool
    ) -> list[str]:
        """Each item's continuation, up to a line break, the end token or, with `one_sentence`, a full stop."""
        given, texts = [self.tokens(context) for context in contexts], [""] * len(contexts)
        ends = self.stops(one_sentence)
        config = transformers().GenerationConfig(
            max_new_tokens=max_tokens, do_sample=False, eos_token_id=ends, pad_token_id=self.end, use_cache=True
        )
        config.update(num_beams=beams, min_new_tokens=1, repetition_penalty=1.0)
        self.require_room(prompt.shape[1] + max(map(len, given)) + max_tokens)
        self._set_checkpointing(False)
        device = self.embeddings.weight.device
        for rows in by_length(list(map(len, given)), max(1, _ROWS_PER_PASS // beams)):
            inputs = [
                self.embed(prompt[[row]], torch.tensor([given[row]], dtype=torch.int64, device=device))[0]
                for row in rows
            ]
            masks = [torch.ones(len(each), dtype=torch.int64, device=device) for each in inputs]
            written = self.model.generate(
                inputs_embeds=pad_sequence(inputs, batch_first=True, padding_side="left"),
                attention_mask=pad_sequence(masks, batch_first=True, padding_side="left"),
                generation_config=config,
            )
            for row, text in zip(rows, self.decode(written), strict=True):
                texts[row] = text
        return texts

    def stops(self, one_sentence: bool) -> list[int]:
        return [*self.ends, *self._line_breaks, *(self.full_stops if one_sentence else ())]

    def decode(self, texts: Any) -> list[str]:
        decoded = self.tokenizer.batch_decode([list(map(int, each)) for each in texts], skip_special_tokens=True)
        return [text.strip().partition("\n")[0].strip() for text in decoded]

    @functools.cached_property
    def _pieces(self) -> list[str]:
        count = min(len(self.tokenizer), self.embeddings.num_embeddings)
        return self.tokenizer.batch_decode([[token] for token in range(count)])

    @functools.cached_property
    def _line_breaks(self) -> list[int]:
        return [token for token, piece in enumerate(self._pieces) if "\n" in piece]

    @functools.cached_property
    def full_stops(self) -> list[int]:
        return [token for token, piece in enumerate(self._pieces) if ends_sentence(piece)]

    @functools.cached_property
    def openers(self) -> list[int]:
        """The tokens that start with a capital, or with a letter of a script that has none."""
        firsts = (piece.removeprefix(" ")[:1] for piece in self._pieces)
        return [token for token, first in enumerate(firsts) if first.isalpha() and not first.islower()]

    @functools.cached_property
    def whole_words(self) -> dict[int, str]:
        """The tokens that start a word and have only letters, in lower case."""
        after_stop = [(*self.tokens("."), token) for token in range(len(self._pieces))]  # alone, it may lose its space
        spelt = (text.lstrip(" ").removeprefix(".") for text in self.tokenizer.batch_decode(after_stop))
        return {token: text[1:].lower() for token, text in enumerate(spelt) if text[:1] == " " and text[1:].isalpha()}

    def _set_checkpointing(self, wanted: bool) -> None:
        """Layers checkpoint only in training mode. `model.train()` would turn dropout on as well."""
        for layer in self._checkpointed:
            layer.training = wanted

    def require_room(self, length: int) -> None:
        room = getattr(self.model.config, "max_position_embeddings", None)
        if room and length >= room:
            raise BrainzooError(
                f"A prompt with its context and text takes {length + 1} positions, but the language model has {room}. "
                "Shorten the texts."
            )


def by_length(lengths: Sequence[int], size: int) -> Iterator[list[int]]:
    order = sorted(range(len(lengths)), key=lengths.__getitem__)
    return (order[start : start + size] for start in range(0, len(order), size))
