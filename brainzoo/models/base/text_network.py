"""The base class of architectures that write text through a frozen language model."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from brainzoo.common.errors import BrainzooError
from brainzoo.data.sentence_controls import matched_rivals, split_context
from brainzoo.metrics.wins import win_shares
from brainzoo.models.base.batch import Batch
from brainzoo.models.base.network import Network
from brainzoo.models.base.shape import Shape
from brainzoo.models.layers.language.files import revision_of
from brainzoo.models.layers.language.loading import PROBE_SHAPE, LMOptions, load
from brainzoo.models.layers.language.prompting import Prompter, Tokens, ends_sentence

Criterion = Literal["loss", "gap"]

# The probe's relative error. GPT-2 in bfloat16 has 0.07, and distilgpt2 in its place 0.29.
_SAME_MODEL, _SAME_IN_HALF_PRECISION = 0.05, 0.15
_VALIDATION_RIVALS = 2
# Adam moves every parameter about equally fast, and prompts need far larger steps than a transformer's weights.
PROMPT_SPEED = 300


class Candidate(NamedTuple):
    text: str
    score: float  # the brain model's evidence for it, in nats


class Written(NamedTuple):
    text: str
    confidence: float | None = None
    candidates: tuple[Candidate, ...] = ()  # the best first


class TextNetwork(Network):
    """Define `forward_features`: from `(trial, channel, time)` to the brain vectors, `(trial, vector x width)`.

    `forward` sets them between the markers `<brain/>` and `</brain>`, which are trained vectors outside the
    vocabulary. The language model is no submodule, so it is neither trained nor saved, and is loaded only when needed.
    """

    unit: Tensor
    probe_tokens: Tensor
    probe_logits: Tensor
    longest: Tensor
    one_sentence: Tensor

    def __init__(
        self,
        shape: Shape,
        lm: str,
        lm_options: LMOptions,
        context_dropout: float = 0.0,
        contrastive: float = 0.0,
        stop_on: Criterion = "loss",
    ) -> None:
        super().__init__()
        self.width, self.lm, self.lm_options = shape.text_width, lm, lm_options
        self.context_dropout, self.contrastive, self.stop_on = context_dropout, contrastive, stop_on
        self.markers = nn.Parameter(torch.zeros(2, self.width))
        self.lora = nn.ParameterDict()  # filled from the language model's layers, or from a checkpoint
        self.register_buffer("unit", torch.ones(()))  # of `markers`, and of other parameters that are embeddings
        self.register_buffer("probe_tokens", torch.zeros(1, dtype=torch.int64))
        self.register_buffer("probe_logits", torch.zeros(PROBE_SHAPE))
        self.register_buffer("longest", torch.zeros((), dtype=torch.int64))  # training text, in tokens
        self.register_buffer("one_sentence", torch.ones((), dtype=torch.bool))  # whether generation ends at a full stop
        self.register_load_state_dict_pre_hook(_make_room_for_lora)

    def forward_head(self, features: Tensor) -> Tensor:
        """`(trial, 1 + vector + 1, width)`: the prompt."""
        opening, closing = (self.unit * self.markers).expand(len(features), -1, -1).split(1, dim=1)
        return torch.cat([opening, features.reshape(len(features), -1, self.width), closing], dim=1)

    def training_prompts(self, batch: Batch) -> Tensor:
        """`forward` for trials whose texts are known."""
        return self(batch.signal)

    def prompter(self) -> Prompter:
        """The language model that this network was trained with, with this network's LoRA matrices in it."""
        name = self.local("lm")
        loaded = load(name, self.lm_options)
        if not self.probe_logits.any():
            self.probe_tokens.copy_(loaded.probe_tokens)
            self.probe_logits.copy_(loaded.probe_logits)
        error = (loaded.probe_logits - self.probe_logits.cpu()).norm() / loaded.probe_logits.norm()
        width, has_same_tokens = (
            loaded.prompter.embeddings.embedding_dim,
            loaded.probe_tokens == self.probe_tokens.cpu(),
        )
        if (
            width != self.width
            or not has_same_tokens
            or not error < (_SAME_IN_HALF_PRECISION if loaded.is_half else _SAME_MODEL)
        ):
            cause = (
                f"its embeddings are {width} wide, not {self.width}"
                if width != self.width
                else f"its {'output' if has_same_tokens else 'tokenizer'} differs"
            )
            raise BrainzooError(
                f"'{name}' is not the language model that this decoder was trained with: {cause}. "
                f"Give --lm a copy of '{self.lm}'; another quantisation or fine-tuning of it is another model."
            )
        for key, slot in loaded.lora_slots.items():
            if key not in self.lora:  # as peft starts them, so that the model begins unchanged
                start = torch.zeros(slot.weight.shape)
                self.lora[key] = nn.Parameter(nn.init.kaiming_uniform_(start, 5**0.5) if key.endswith("A") else start)
            # The slot is this very parameter, so it goes wherever the network was last moved. The embeddings stay.
            self.lora[key].data = self.lora[key].data.to(loaded.prompter.embeddings.weight.device)
            slot.weight = self.lora[key]
        return loaded.prompter

    def lm_revision(self) -> str:
        return revision_of(self.local("lm"))

    def prepare(self, trials: Batch) -> None:
        prompter = self.prompter()
        table = prompter.embeddings.weight
        self.unit.fill_(PROMPT_SPEED * table.float().var(dim=0).mean().sqrt())
        # They start as words that announce and end a list, which the language model knows what to do with.
        starts = [prompter.tokens("Keywords")[0], (prompter.tokens("\n") or prompter.tokens("."))[-1]]
        self.markers.copy_(table[starts].cpu() / self.unit)
        self._measure_texts(trials)

    def inherit(self, pretrained: Any, calibration: Batch, same_labels: bool) -> list[nn.Parameter]:
        self.load_state_dict(pretrained.state_dict())
        self._measure_texts(calibration)
        return []

    def lengths(self, trials: Batch) -> Tensor:
        return torch.tensor([len(tokens) for tokens, _ in self.items(trials)])

    def items(self, trials: Batch, with_context: Any = True, closed: bool = False) -> list[tuple[Tokens, int]]:
        """Each trial's tokens, and how many are context. Without context, the whole text is to be written."""
        assert trials.text is not None
        prompter, kept = self.prompter(), np.broadcast_to(with_context, len(trials))
        pairs = zip(*split_context(trials.text, trials.context), trials.text, kept, strict=True)
        return [
            prompter.tokenise(context, continuation, closed) if keeps else prompter.tokenise("", text, closed)
            for context, continuation, text, keeps in pairs
        ]

    def batch_loss(self, batch: Batch) -> tuple[Tensor, dict[str, Tensor]]:
        """Cross-entropy per token of the continuations."""
        has_context = (torch.rand(len(batch)) >= self.context_dropout * self.training).numpy()
        items, prompter = self.items(batch, has_context, closed=True), self.prompter()
        prompts = self.training_prompts(batch)
        own = prompter.log_likelihoods(prompts, items)
        loss = -own.sum() / count_targets(items)
        if not self.contrastive:
            return loss, {}
        contrast = functional.softplus(prompter.log_likelihoods(prompts.roll(1, 0), items) - own).mean()
        return loss + self.contrastive * contrast, {"contrast": contrast.detach()}

    def likelihoods(self, prompts: Tensor, items: list[tuple[Tokens, int]], recordings: np.ndarray) -> np.ndarray:
        """Each item's log likelihood with the prompts that `recordings`, `(set, item)`, name. NaN where that is -1."""
        pairs = np.column_stack([recordings.ravel(), np.tile(np.arange(len(items)), len(recordings))])
        distinct, places = np.unique(pairs, axis=0, return_inverse=True)
        is_real, scores = distinct[:, 0] >= 0, np.full(len(distinct), np.nan)
        chosen = [items[item] for item in distinct[is_real, 1]]
        scores[is_real] = self.prompter().score(prompts, chosen, distinct[is_real, 0]).cpu().numpy()
        return scores[places].reshape(recordings.shape)

    def validate(self, trials: Batch) -> dict[str, Tensor]:
        assert trials.text is not None and trials.group is not None and trials.stratum is not None
        items, device = self.items(trials), self.markers.device
        prompts = torch.cat([self(chunk.signal.to(device)) for chunk in trials.chunks()])
        rivals = matched_rivals(trials.text, trials.group, trials.stratum, _VALIDATION_RIVALS)
        own, *others = self.likelihoods(prompts, items, np.vstack([np.arange(len(trials)), rivals]))
        means = {"loss": -own.sum() / count_targets(items)}
        if (rivals >= 0).any():
            gaps = own - np.array(others)
            means |= {"gap": np.nanmean(gaps), "win_rate": np.nanmean(win_shares(own, np.array(others)))}
            if self.stop_on == "gap":
                # In its own SDs: a louder prompt widens the gap without telling any more.
                means["criterion"] = -np.nanmean(gaps) / (np.nanstd(gaps) or 1)
        return {name: torch.tensor(mean, dtype=torch.float32, device=device) for name, mean in means.items()}

    def generate(self, prompts: Tensor, contexts: list[str], beams: int, max_tokens: int | None) -> list[str]:
        return self.prompter().generate(
            prompts, contexts, beams, max_tokens or int(self.longest), bool(self.one_sentence)
        )

    def write(self, prompts: Tensor, contexts: list[str], beams: int, max_tokens: int | None) -> list[Written]:
        """As `generate`, with whatever else the decoder knows of each text."""
        return [Written(text) for text in self.generate(prompts, contexts, beams, max_tokens)]

    def _measure_texts(self, trials: Batch) -> None:
        assert trials.text is not None
        longest = max(len(tokens) for tokens, _ in self.items(trials, with_context=False, closed=True))
        self.longest.fill_(max(longest, int(self.longest)))
        has_several = [any(map(ends_sentence, text.split()[:-1])) for text in trials.text]
        self.one_sentence.fill_(10 * sum(has_several) < len(has_several))


def count_targets(items: list[tuple[Tokens, int]]) -> int:
    return sum(len(tokens) - n_given for tokens, n_given in items)


def _make_room_for_lora(network: TextNetwork, state: Mapping[str, Tensor], prefix: str, *_: Any) -> None:
    """So that a checkpoint loads without its language model, which alone knows these shapes."""
    for name, tensor in state.items() if network.lm_options.lora_rank else ():
        key = name.removeprefix(f"{prefix}lora.")
        if key != name and key not in network.lora:
            network.lora[key] = nn.Parameter(torch.empty_like(tensor))
