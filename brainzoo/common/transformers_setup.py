"""transformers, set up as every use of it here needs."""

import logging
import os
import sys
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from brainzoo.common.errors import missing_extra
from brainzoo.common.hidden_modules import hiding


def transformers() -> Any:
    try:
        import transformers
    except ImportError as error:
        raise missing_extra("A language model", "text") from error
    transformers.logging.disable_progress_bar()
    # Or else loading a Hub model without safetensors asks a service, with the user's token, to open a pull request.
    os.environ.setdefault("DISABLE_SAFETENSORS_CONVERSION", "1")
    return transformers


def import_bitsandbytes() -> None:
    """On some processors its import has the package `kernels` fetch native code from the Hub, and run it."""
    if "bitsandbytes" in sys.modules or not find_spec("bitsandbytes"):
        return
    logger = logging.getLogger("bitsandbytes.backends.cpu.ops")
    was_disabled, logger.disabled = logger.disabled, True  # it would advise installing what we keep from it
    try:
        with hiding("kernels"):
            import_module("bitsandbytes")
    finally:
        logger.disabled = was_disabled
