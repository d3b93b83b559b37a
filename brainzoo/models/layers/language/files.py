"""Finding a language model's files: in a folder, in a GGUF file, or on the Hub."""

import re
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from brainzoo.common.errors import BrainzooError, first_line
from brainzoo.common.files import digest
from brainzoo.common.paths import as_path
from brainzoo.common.transformers_setup import transformers

_HUB_ID = re.compile(r"(?P<repository>\w[\w.-]*(/[\w.-]+)?)(/(?P<file>[^@]+\.gguf))?(@(?P<revision>.+))?")
_REMEDY = "Give a local copy with --lm: a folder or a GGUF file."


@dataclass(frozen=True)
class Source:
    """What `from_pretrained` takes."""

    name: str  # as the user wrote it
    place: str
    revision: str | None = None

    def load(self, loader: Any, **options: Any) -> Any:
        """`loader.from_pretrained`, which never runs the model's own code, with its failures explained."""
        try:
            return loader.from_pretrained(self.place, revision=self.revision, trust_remote_code=False, **options)
        except Exception as error:  # each format's parser raises its own kind
            raise _explain(self.name, error) from error


def locate(name: str) -> Source:
    """`name` is a folder, a GGUF file, `owner/model[@revision]` or `owner/model/file.gguf[@revision]`."""
    path = as_path(name)
    if path.is_dir() and not (path / "config.json").is_file():
        files = sorted(path.glob("*.gguf"))
        if len(files) != 1:
            raise BrainzooError(f"{path} holds no language model: it needs a config.json, or one GGUF file.")
        path = files[0]
    if path.exists():
        return Source(name, str(path.resolve() if path.is_dir() else _converted(path)))
    hub_id = _HUB_ID.fullmatch(name)
    if not hub_id or hub_id["repository"].endswith(".gguf"):
        raise BrainzooError(f"There is no language model at {name}. {_REMEDY}")
    if not hub_id["file"]:
        return Source(name, hub_id["repository"], hub_id["revision"])
    from huggingface_hub import hf_hub_download

    try:
        downloaded = hf_hub_download(hub_id["repository"], hub_id["file"], revision=hub_id["revision"])
    except Exception as error:
        raise _explain(name, error) from error
    return Source(name, str(_converted(Path(downloaded))))


def revision_of(name: str) -> str:
    """The commit on the Hub whose files were loaded for `name`. A local copy has none."""
    from huggingface_hub import try_to_load_from_cache

    hub_id = None if as_path(name).exists() else _HUB_ID.fullmatch(name)
    if not hub_id:
        return ""
    cached = try_to_load_from_cache(hub_id["repository"], hub_id["file"] or "config.json", revision=hub_id["revision"])
    commit = re.search(r"snapshots.([0-9a-f]{40})", cached) if isinstance(cached, str) else None
    return commit[1] if commit else ""


def stamp(place: str) -> str:
    """Changes when the files at `place` do, so that nothing stale is taken from a cache."""
    path = Path(place)
    files = sorted(each for each in path.iterdir() if each.is_file()) if path.is_dir() else [path] * path.exists()
    return digest([place, *([each.name, each.stat().st_size, each.stat().st_mtime_ns] for each in files)])[:16]


def _converted(gguf: Path) -> Path:
    """A folder with the file's weights unpacked. Gradients cannot pass packed ones, and unpacking is slow."""
    from brainzoo.sources.download import cache_folder

    with gguf.open("rb") as file:
        if file.read(4) != b"GGUF":
            raise BrainzooError(f"{gguf} is no GGUF file. A language model is a folder, a GGUF file or a Hub id.")
    folder = cache_folder("language_models") / stamp(str(gguf.resolve()))
    if folder.is_dir():
        return folder
    library, source = transformers(), Source(str(gguf), str(gguf.absolute().parent))
    unpack = {"quantization_config": library.GgufConfig(dequantize=True)} if hasattr(library, "GgufConfig") else {}
    tokenizer = source.load(library.AutoTokenizer, gguf_file=gguf.name)
    model = source.load(library.AutoModelForCausalLM, gguf_file=gguf.name, **unpack)
    # The weights are plain now, but transformers would still refuse to save them as quantised.
    vars(model).pop("hf_quantizer", None)
    vars(model.config).pop("quantization_config", None)
    folder.parent.mkdir(parents=True, exist_ok=True)
    staging = Path(tempfile.mkdtemp(prefix=".converting", dir=folder.parent))
    try:
        model.save_pretrained(staging)
        tokenizer.save_pretrained(staging)
        staging.rename(folder)
    except OSError:
        if not folder.is_dir():  # else another process was quicker
            raise
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    return folder


def _explain(name: str, error: BaseException) -> BrainzooError:
    return BrainzooError(f"Cannot load the language model '{name}': {why_not_loaded(error)} {_REMEDY}")


def why_not_loaded(error: BaseException) -> str:
    """The cause behind a failure of `from_pretrained`, whose own message often blames the connection."""
    from huggingface_hub import errors

    causes = [error]
    while (cause := causes[-1].__cause__ or causes[-1].__context__) and cause not in causes:
        causes.append(cause)
    reasons: dict[type, str] = {
        errors.GatedRepoError: "it is gated. Accept its terms on its Hub page, then run `hf auth login`.",
        errors.RepositoryNotFoundError: "it is no folder here, and the Hub has no such model, or keeps it private.",
        errors.RevisionNotFoundError: "the Hub has no such revision of it.",
        errors.LocalEntryNotFoundError: "it is no folder here, it is not in the cache, and the Hub cannot be reached.",
        errors.EntryNotFoundError: "the Hub has the model, but not that file.",
    }
    for answer in (cause for cause in causes if isinstance(cause, errors.HfHubHTTPError)):
        status = answer.response.status_code
        if status == 401:
            reasons[Exception] = reasons[errors.RepositoryNotFoundError]  # what the Hub tells a stranger
        else:  # the client reports a refusal or a rate limit as a file that is not in the cache
            said = answer.server_message or "no reason given"
            reasons[errors.LocalEntryNotFoundError] = f"the Hub answered {status} ({said})."
    known = (reason for kind, reason in reasons.items() if any(isinstance(cause, kind) for cause in causes))
    return next(known, f"{first_line(error):.300}")
