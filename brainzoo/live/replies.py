"""Who answers the decoded sentences. Each is given text, and nothing else."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Protocol
from urllib.parse import urlsplit

from brainzoo.common.errors import BrainzooError, missing_extra

Messages = Sequence[Mapping[str, str]]

INSTRUCTION = "The user speaks through a brain-computer interface, slowly and with errors. Answer in a few sentences."
_MOST_TOKENS, _MOST_CHARACTERS = 120, 20_000


class ReplyError(BrainzooError):
    """No answer came. Its message is fit to be shown."""


class Replier(Protocol):
    name: str

    def reply(self, messages: Messages) -> str: ...


class Endpoint:
    """Any OpenAI-compatible chat endpoint. The key comes from OPENAI_API_KEY, and a local one may need none."""

    def __init__(self, url: str, model: str, timeout: float) -> None:
        try:
            import openai
        except ImportError as error:
            raise missing_extra("A chat endpoint", "live") from error
        if not _is_plain_address(url):
            raise BrainzooError(
                "An endpoint is an address like http://127.0.0.1:8080/v1. Put its key in OPENAI_API_KEY."
            )
        self.name, self.model, self.timeout = f"{model} at {urlsplit(url).netloc}", model, timeout
        # The page shows each failure and offers to try again, so the client does not do so in silence.
        key = os.environ.get("OPENAI_API_KEY", "").strip() or "none"
        self._client = openai.OpenAI(base_url=url, api_key=key, timeout=timeout, max_retries=0)

    def reply(self, messages: Messages) -> str:
        """An endpoint's own error text is never passed on: some quote the key."""
        import openai

        sent: Any = [{"role": "system", "content": INSTRUCTION}, *messages]
        try:
            answer = self._client.chat.completions.create(model=self.model, messages=sent).choices[0].message.content
        except openai.APITimeoutError:
            raise ReplyError(f"The endpoint gave no answer within {self.timeout:g} s.") from None
        except openai.APIConnectionError:
            raise ReplyError("The endpoint cannot be reached.") from None
        except openai.APIStatusError as error:
            wait = error.response.headers.get("retry-after", "")
            causes = {
                401: "it refused the key in OPENAI_API_KEY",
                404: "it has no such model or path",
                429: f"its rate limit is reached{f'; wait {wait} s' if wait.isdigit() else ''}",
            }
            raise ReplyError(
                f"The endpoint answered {error.status_code}: {causes.get(error.status_code, 'it failed')}."
            ) from None
        except (openai.APIError, AttributeError, LookupError, TypeError, ValueError):
            answer = None
        if not isinstance(answer, str) or not answer.strip():
            raise ReplyError("The endpoint's answer holds no chat reply.")
        key = self._client.api_key
        return (answer.replace(key, "[key]") if len(key) > len("none") else answer)[:_MOST_CHARACTERS]


def _is_plain_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return bool(
            parts.scheme in ("http", "https")
            and parts.hostname
            and parts.port != 0
            and not (parts.username or parts.query)
            and url.isprintable()
        )
    except ValueError:
        return False


class LocalModel:
    """A causal language model in this process, decoding greedily."""

    def __init__(self, name: str) -> None:
        from brainzoo.models.language.loading import LMOptions, load

        self.name, self._prompter = (
            f"{name.rstrip('/').rpartition('/')[2]}, on this machine",
            load(name, LMOptions()).prompter,
        )

    def reply(self, messages: Messages) -> str:
        import torch

        model, tokenizer = self._prompter.model, self._prompter.tokenizer
        if tokenizer.chat_template:
            tokens = tokenizer.apply_chat_template(list(messages), add_generation_prompt=True, return_dict=False)
        else:
            transcript = "".join(f"{each['role'].title()}: {each['content']}\n" for each in messages)
            tokens = [self._prompter.start, *self._prompter.tokens(f"{transcript}Assistant:")]
        room = getattr(model.config, "max_position_embeddings", 4096)
        n_new = min(_MOST_TOKENS, room // 2)
        given = torch.tensor([tokens[n_new - room :]], device=model.device)
        options = {"max_new_tokens": n_new, "do_sample": False, "pad_token_id": self._prompter.end}
        written = model.generate(given, attention_mask=torch.ones_like(given), **options)[0, given.shape[1] :]
        answer = tokenizer.decode(written, skip_special_tokens=True).partition("\nUser:")[0].strip()
        if not answer:
            raise ReplyError("The local model wrote nothing.")
        return answer
