"""Loading a causal language model, frozen, and telling one from another."""

import functools
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any, Literal

import torch
from pydantic import NonNegativeInt, PositiveInt
from torch import Tensor, nn

from brainzoo.common.accelerators import available_device, requested_device
from brainzoo.common.errors import BrainzooError, listing, missing_extra, notify
from brainzoo.common.settings import Settings
from brainzoo.common.transformers_setup import import_bitsandbytes, transformers
from brainzoo.data.sentence_controls import sentence_hashes
from brainzoo.models.layers.language.files import Source, locate, stamp
from brainzoo.models.layers.language.prompting import Prompter

PROBE_SHAPE = (4, 64)  # the last positions of the probe, and a spread of the vocabulary
_PROBE = "The quick brown fox asks for a table for 2, on Friday."


class LMOptions(Settings):
    """How a language model is held in memory."""

    dtype: Literal["float32", "bfloat16", "float16"] = "float32"
    quantization: Literal["nf4"] | None = None  # four bits a weight, by bitsandbytes
    gradient_checkpointing: bool = False
    lora_rank: NonNegativeInt = 0
    lora_alpha: PositiveInt = 16
    lora_targets: tuple[str, ...] = ("q_proj", "v_proj")


@dataclass(frozen=True)
class Loaded:
    prompter: Prompter
    lora_slots: dict[str, nn.Linear]
    probe_tokens: Tensor  # a hash of how the probe is tokenised
    probe_logits: Tensor
    is_half: bool = False  # its weights have 16 bits, or had them in their file


def width_of(name: str) -> int:
    """The width of its token embeddings, without loading its weights."""
    return empty_model(name).get_input_embeddings().embedding_dim


def empty_model(name: str) -> Any:
    """The model on the meta device, where it has shapes and no weights."""
    library = transformers()
    config = locate(name).load(library.AutoConfig)
    if type(config) not in library.MODEL_FOR_CAUSAL_LM_MAPPING or config.is_encoder_decoder:
        raise BrainzooError(f"'{name}' is a {config.model_type} model, and no causal language model.")
    with torch.device("meta"):
        return library.AutoModelForCausalLM.from_config(config, trust_remote_code=False)


def load(name: str, options: LMOptions) -> Loaded:
    source = locate(name)
    return _load(source, stamp(source.place), options, requested_device() or available_device())


@functools.lru_cache(maxsize=1)  # a pretrained decoder, its fine-tuned copy and the control share one
def _load(source: Source, _stamp: str, options: LMOptions, device: torch.device) -> Loaded:
    library, dtype = transformers(), getattr(torch, options.dtype)
    tokenizer = source.load(library.AutoTokenizer)
    with torch.random.fork_rng(devices=[]):  # a seeded run must not depend on whether the model was cached
        model, report = source.load(
            library.AutoModelForCausalLM,
            dtype=dtype,
            device_map={"": device},
            output_loading_info=True,
            **_quantization(options, dtype),
        )
        if report["missing_keys"]:
            raise BrainzooError(
                f"'{source.name}' is no whole causal language model. "
                f"It lacks {listing(sorted(report['missing_keys']), 3)}."
            )
        model.requires_grad_(False).eval()
        for layer in model.modules():
            # On such CPUs, bitsandbytes would repack a layer on its first use for a kernel that passes no gradient.
            if hasattr(layer, "support_avx512bf16_for_cpu"):
                layer.support_avx512bf16_for_cpu = False
        # `generate` fills whatever it is not told from the model's own settings, such as penalties and banned words.
        model.generation_config = library.GenerationConfig(eos_token_id=model.generation_config.eos_token_id)
        probe = _probe(source.name, model, tokenizer)
        adapt(model, options)
    some = model.get_input_embeddings().weight[:16]
    is_half = any(torch.equal(some.to(each).to(some.dtype), some) for each in (torch.bfloat16, torch.float16))
    return Loaded(Prompter(model, tokenizer), _lora_slots(model), *probe, is_half)


def adapt(model: Any, options: LMOptions) -> None:
    """Give `model` the places for LoRA's matrices, and gradient checkpointing."""
    if options.lora_rank:
        import_bitsandbytes()  # or peft would
        try:
            from peft import LoraConfig, inject_adapter_in_model
        except ImportError as error:
            raise missing_extra("LoRA", "text") from error
        lora = LoraConfig(r=options.lora_rank, lora_alpha=options.lora_alpha, target_modules=list(options.lora_targets))
        try:
            inject_adapter_in_model(lora, model)
        except ValueError as error:
            layers = {name.rpartition(".")[2] for name, each in model.named_modules() if _is_matrix(each)}
            raise BrainzooError(
                f"LoRA cannot adapt {listing(options.lora_targets)}. This model's layers are {listing(sorted(layers))}."
            ) from error
        model.requires_grad_(False).eval()
        # peft is content if one target matches, and keeps an embedding's matrices where they are not trained.
        slots = [f"-{name}" for name in _lora_slots(model)]
        endings = {target: f"-{target.replace('.', '-')}-lora_A" for target in options.lora_targets}
        if idle := [target for target, ending in endings.items() if not any(each.endswith(ending) for each in slots)]:
            notify(f"LoRA leaves out {listing(idle)}: the model has no linear layer of such a name.")
    if options.gradient_checkpointing:
        # transformers has renamed it. Its default does not re-enter, so it needs no input with gradients.
        getattr(model, "activation_checkpointing_enable", model.gradient_checkpointing_enable)()
        model.disable_input_require_grads()


def _lora_slots(model: nn.Module) -> dict[str, nn.Linear]:
    """peft's layers that hold LoRA's matrices, under names that a state dict allows."""
    return {
        name.removesuffix(".default").replace(".", "-"): layer
        for name, layer in model.named_modules()
        if name.endswith(("lora_A.default", "lora_B.default")) and isinstance(layer, nn.Linear)
    }


def _is_matrix(layer: nn.Module) -> bool:
    return getattr(getattr(layer, "weight", None), "ndim", 0) == 2


def _quantization(options: LMOptions, dtype: torch.dtype) -> dict[str, Any]:
    if not options.quantization:
        return {}
    if not find_spec("bitsandbytes"):
        raise missing_extra("A 4-bit language model", "text")
    import_bitsandbytes()
    config = transformers().BitsAndBytesConfig(
        load_in_4bit=True, bnb_4bit_quant_type=options.quantization, bnb_4bit_compute_dtype=dtype
    )
    return {"quantization_config": config}


@torch.no_grad()
def _probe(name: str, model: Any, tokenizer: Any) -> tuple[Tensor, Tensor]:
    """What the model does with a fixed sentence. Unlike a hash of files, this survives a change of format."""
    tokens = tokenizer(_PROBE, add_special_tokens=False).input_ids
    n_positions, n_logits = PROBE_SHAPE
    if len(tokens) < n_positions or max(tokens) >= model.get_input_embeddings().num_embeddings:
        raise BrainzooError(f"'{name}' has no tokenizer that fits it. Save the tokenizer's files beside the model.")
    logits = model(torch.tensor([tokens], device=model.device), use_cache=False).logits[0, -n_positions:].float().cpu()
    logits = logits[:, torch.linspace(0, logits.shape[1] - 1, n_logits).long()]
    return torch.from_numpy(sentence_hashes([str(tokens)])), logits - logits.mean(dim=1, keepdim=True)
