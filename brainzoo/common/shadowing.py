"""For a script whose name hides an installed package, as `evaluate.py` hides Hugging Face's `evaluate`."""

import sys
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path


def import_shadowed(name: str, script: str) -> None:
    """Put the hidden package in the script's place in `sys.modules`, which is what `import` then returns."""
    folder = Path(script).resolve().parent
    spec = PathFinder.find_spec(name, [entry for entry in sys.path if Path(entry).resolve() != folder])
    if spec is None or spec.loader is None:
        raise ModuleNotFoundError(f"No module named '{name}' ({Path(script).name} is only a script)", name=name)
    sys.modules[name] = module = module_from_spec(spec)
    spec.loader.exec_module(module)
