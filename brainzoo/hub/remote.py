"""Checkpoints to and from the Hugging Face Hub."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import huggingface_hub as hub
from huggingface_hub import constants, errors

from brainzoo.common.errors import BrainzooError
from brainzoo.common.version import __version__
from brainzoo.hub.card import TRAINING_DATA_WARNING
from brainzoo.hub.folder import CARD_FILE, CONFIG_FILE, WEIGHTS_FILE, read_config

_LOG_IN = "Run `hf auth login`, or set HF_TOKEN."


def download(hub_id: str, token: str | None = None) -> Path:
    """The cached folder of `owner/name[@revision]`. Offline, it is whatever the cache has."""
    repository, _, revision = hub_id.partition("@")
    api = _client(token)
    with _explained(hub_id):
        folder = Path(api.hf_hub_download(repository, CONFIG_FILE, revision=revision or None)).parent
        read_config(folder)  # before fetching the weights of what may be somebody's language model
        # The folder is named after its commit. Asking for that one keeps a concurrent push from mixing files.
        api.hf_hub_download(repository, WEIGHTS_FILE, revision=folder.name)
        with suppress(errors.EntryNotFoundError):
            api.hf_hub_download(repository, CARD_FILE, revision=folder.name)
    return folder


def upload(
    files: Mapping[str, bytes],
    hub_id: str,
    *,
    private: bool | None = None,
    token: str | None = None,
    message: str | None = None,
    allow_training_data: bool = False,
) -> dict[str, str | bool]:
    """Commit a checkpoint's files to `owner/name[@branch]`, making the repository and branch if need be."""
    if json.loads(files[CONFIG_FILE])["stores_training_data"] and not allow_training_data:
        raise BrainzooError(f"{TRAINING_DATA_WARNING} To push it all the same, use --allow-training-data.")
    if constants.HF_HUB_OFFLINE:
        raise BrainzooError("Cannot push in offline mode. Unset HF_HUB_OFFLINE.")
    token = token or hub.get_token()
    if not token:
        raise BrainzooError(f"Pushing needs a Hub token with write access. {_LOG_IN}")

    repository, _, branch = hub_id.partition("@")
    api = _client(token)
    with _explained(hub_id):
        repository = api.create_repo(repository, private=private, exist_ok=True).repo_id
        is_private = bool(api.model_info(repository).private)
        if private and not is_private:
            raise BrainzooError(
                f"{repository} exists and is public, so nothing was pushed. Make it private on the Hub, "
                "or choose another name."
            )
        if branch:
            api.create_branch(repository, branch=branch, exist_ok=True)
        commit = api.create_commit(
            repository,
            [hub.CommitOperationAdd(name, content) for name, content in files.items()],
            commit_message=message or "Upload a brainzoo checkpoint",
            revision=branch or None,
        )
    return {"repository": repository, "commit": commit.oid, "url": commit.commit_url, "private": is_private}


def _client(token: str | None) -> hub.HfApi:
    return hub.HfApi(token=token, library_name="brainzoo", library_version=__version__)


@contextmanager
def _explained(hub_id: str) -> Iterator[None]:
    try:
        yield
    except BrainzooError:
        raise
    except Exception as error:
        cause = _cause(error)
        if cause is None:
            raise
        raise BrainzooError(f"{hub_id}: {cause}") from error


def _status(error: Exception) -> int | None:
    return error.response.status_code if isinstance(error, errors.HfHubHTTPError) else None


def _cause(error: Exception) -> str | None:
    if isinstance(error, errors.HFValidationError):
        return f"this is no valid Hub id. {error}"
    if isinstance(error, errors.GatedRepoError):
        return f"this repository is gated. Ask for access on its page. {_LOG_IN}"
    # The client tells a hidden repository from a bad token only on https, so not for every mirror.
    is_anonymous = isinstance(error, errors.HfHubHTTPError) and "authorization" not in error.response.request.headers
    if isinstance(error, errors.RepositoryNotFoundError) or (is_anonymous and _status(error) == 401):
        return f"there is no such folder, and the Hub has no such repository or it is private. {_LOG_IN}"
    if isinstance(error, errors.RevisionNotFoundError):
        return "the repository has no such branch, tag or commit."
    if isinstance(error, errors.LocalEntryNotFoundError):
        reason = "offline mode is on (HF_HUB_OFFLINE)" if constants.HF_HUB_OFFLINE else "the Hub cannot be reached"
        return f"there is no such folder, it is not in the cache, and {reason}. Pull it once while online."
    if isinstance(error, errors.EntryNotFoundError):
        return f"this is no brainzoo checkpoint: it lacks {CONFIG_FILE} or {WEIGHTS_FILE}."
    if isinstance(error, errors.HfHubHTTPError):
        status = _status(error)
        remedy = f" The token is invalid or may not do this. {_LOG_IN}" if status in (401, 403) else ""
        return f"the Hub answered {status} ({error.server_message or 'no reason given'}).{remedy}"
    # By name, since the client's HTTP library differs between its releases.
    if any(kind.__name__ == "TransportError" for kind in type(error).__mro__):
        return f"the Hub cannot be reached ({error})."
    return None
