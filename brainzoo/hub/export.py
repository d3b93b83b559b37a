"""A neural decoder as ONNX, with the recipe that prepares its input beside it."""

import contextlib
import io
import json
import logging
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from brainzoo.common.errors import BrainzooError, first_line, missing_extra
from brainzoo.common.outputs import claim_for_results, write_together
from brainzoo.data.electrodes import standard_positions
from brainzoo.models.base.backends import NeuralBackend
from brainzoo.models.base.batch import Batch
from brainzoo.models.base.network import Network
from brainzoo.models.base.registry import CLASS_TASKS
from brainzoo.models.base.window_encoder import WindowEncoder
from brainzoo.training.fitted import Fitted
from brainzoo.training.history import is_simulated

MODEL_FILE, RECIPE_FILE = "model.onnx", "recipe.json"
_OUTPUTS = {"text": "prompt", "forecast": "forecast", "regress": "values"}
_FREE = torch.export.Dim.DYNAMIC
_TOLERANCE = 1e-3  # of an output's largest value


class _Exported(nn.Module):
    def __init__(self, network: Network, fitted: Fitted) -> None:
        super().__init__()
        self.network, self.offsets, self.scales = network, fitted.offsets, fitted.scales
        self.temperature = fitted.temperature if fitted.task in CLASS_TASKS else None

    def forward(self, *inputs: Tensor) -> tuple[Tensor, Tensor]:
        output = self.network(*inputs)
        output = output + output.new_tensor(self.offsets) if self.offsets else output
        output = output if self.temperature is None else (output / self.temperature).softmax(dim=1)
        if self.scales:
            means, spreads = output.new_tensor(self.scales).T
            output = means + spreads * output
        return output, self.network.forward_features(*inputs)


class _ExportedEncoder(nn.Module):
    def __init__(self, network: WindowEncoder) -> None:
        super().__init__()
        self.network = network

    def forward(self, *inputs: Tensor) -> tuple[Tensor, Tensor]:
        return self.network.describe(*inputs)


@dataclass(frozen=True)
class _Graph:
    module: nn.Module
    inputs: list[str]
    outputs: list[str]
    axes: list[dict[int, Any]]  # of each input, those whose length is free
    traced: tuple[Tensor, ...]
    checked: tuple[Tensor, ...]
    description: dict[str, Any]


def export_onnx(fitted: Fitted, folder: Path, overwrite: bool = False) -> dict[str, Any]:
    """Nothing is written unless onnxruntime repeats torch's output, on another number of trials than was traced."""
    if not isinstance(fitted.backend, NeuralBackend):
        raise BrainzooError(
            f"'{fitted.config.model['name']}' is a scikit-learn model. Only neural ones export to ONNX."
        )
    if not fitted.encodes_windows:
        fitted.require_cap()
    try:
        import onnxruntime
        import onnxscript  # noqa: F401
    except ImportError as error:
        raise missing_extra("Export to ONNX", "export") from error
    onnxruntime.disable_telemetry_events()
    with claim_for_results(folder, (MODEL_FILE, RECIPE_FILE), overwrite):
        graph = (_for_any_cap if fitted.encodes_windows else _for_own_cap)(fitted, fitted.backend.network)
        module, checked, inputs, outputs = graph.module.eval(), graph.checked, graph.inputs, graph.outputs
        content = _trace(graph)

        try:
            runtime = onnxruntime.InferenceSession(content, providers=["CPUExecutionProvider"])
            theirs = runtime.run(None, {name: each.numpy() for name, each in zip(inputs, checked, strict=True)})
        except Exception as error:  # its errors share no other base
            raise BrainzooError(f"onnxruntime cannot run the exported model: {error!s:.300}") from error
        with torch.no_grad():
            ours = [each.numpy() for each in module(*checked)]
        difference = max(float(np.abs(a - b).max() / (np.abs(a).max() or 1)) for a, b in zip(ours, theirs, strict=True))
        if not difference < _TOLERANCE:
            raise BrainzooError(f"The exported model differs from torch's by {difference:.2g}, so it was not written.")
        recipe = json.dumps(graph.description, indent=1).encode()
        write_together(folder, {MODEL_FILE: content, RECIPE_FILE: recipe})
    return {
        "model": str(folder / MODEL_FILE),
        "recipe": str(folder / RECIPE_FILE),
        "inputs": inputs,
        "outputs": outputs,
        "difference": difference,
    }


def _for_own_cap(fitted: Fitted, network: Network) -> _Graph:
    module = _Exported(network, fitted)
    traced, checked = (network.model_input(_noise(fitted, count)) for count in (3, 5))
    inputs, outputs = ["signal", "subject"][: len(traced)], [_OUTPUTS.get(fitted.task, "probabilities"), "features"]
    axes = [{0: _FREE, 1: torch.export.Dim.AUTO} if fitted.recipe.montages.takes_any else {0: _FREE} for _ in traced]
    return _Graph(module, inputs, outputs, axes, traced, checked, _describe(fitted, inputs, outputs))


def _for_any_cap(fitted: Fitted, network: Network) -> _Graph:
    """It is checked on another cap and window than were traced."""
    assert isinstance(network, WindowEncoder)
    random = torch.Generator().manual_seed(0)
    traced, checked = (
        (torch.randn(count, len(cap), patches * network.patch, generator=random), network.places_of(cap))
        for count, cap, patches in ((3, ["C3", "C4", "Fz", "Cz", "O1", "O2"], 7), (5, ["T7", "T8", "Fp1", "Pz"], 2))
    )
    inputs, outputs = ["signal", "places"], ["features", "per_channel"]
    sites = sorted(standard_positions())
    description = {
        "architecture": fitted.config.model,
        "inputs": inputs,
        "outputs": outputs,
        "recipe": fitted.config.recipe,
        "sfreq": fitted.shape.sfreq,
        "fewest_samples": network.shortest,
        "places": dict(zip(sites, network.places_of(sites).tolist(), strict=True)),
    }
    axes = [dict.fromkeys(range(3), _FREE), {0: _FREE}]
    return _Graph(_ExportedEncoder(network), inputs, outputs, axes, traced, checked, description)


def _noise(fitted: Fitted, count: int) -> Batch:
    shape = fitted.shape
    signal = np.random.default_rng(count).standard_normal(
        (count, max(map(len, shape.subject_channels)), shape.n_times), np.float32
    )
    subjects = torch.arange(count) % (len(shape.subject_channels) + 1) - 1
    return Batch(torch.from_numpy(signal), subjects, torch.full_like(subjects, -1))


def _trace(graph: _Graph) -> bytes:
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        try:
            program = torch.onnx.export(
                graph.module,
                graph.traced,
                input_names=graph.inputs,
                output_names=graph.outputs,
                dynamic_shapes=(tuple(graph.axes),),
                dynamo=True,
            )
        except torch.onnx.OnnxExporterError as error:
            cause = first_line(error.__cause__ or error)
            raise BrainzooError(f"torch cannot export this architecture to ONNX: {cause:.300}") from error
    assert program is not None
    for node in program.model.graph.all_nodes():
        node.metadata_props.clear()  # stack traces, with the author's paths
    return program.model_proto.SerializeToString()


def _describe(fitted: Fitted, inputs: list[str], outputs: list[str]) -> dict[str, Any]:
    recipe = fitted.recipe
    return {
        "architecture": fitted.config.model,
        "task": fitted.task,
        "inputs": inputs,
        "outputs": outputs,
        "labels": fitted.labels if fitted.task in (*CLASS_TASKS, "regress") else [],
        "recipe": fitted.config.recipe,
        "cut_before_step": len(recipe.recipe.recording_steps),
        **recipe.timing.plain(),
        **recipe.montages.plain(),
        "learnt": {name: values.tolist() for name, values in recipe.learnt.items()},
        "signal_shape": [max(map(len, fitted.shape.subject_channels)), fitted.shape.n_times],
        "simulated": is_simulated(fitted.history),
    }
