"""Typed settings: unknown keys are errors, and errors read as sentences."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from brainzoo.common.errors import BrainzooError, unknown
from brainzoo.common.names import as_name

Fraction = Annotated[float, Field(ge=0, lt=1)]
LONGEST_SECONDS = 1e9  # and the highest rate, so that a count of samples fits an integer
Seconds = Annotated[float, Field(gt=-LONGEST_SECONDS, lt=LONGEST_SECONDS)]
Rate = Annotated[float, Field(gt=0, lt=LONGEST_SECONDS)]
Name = Annotated[str, BeforeValidator(as_name)]


class Settings(BaseModel):
    # A command uses few of the many kinds of settings, so each is compiled on its first use.
    model_config = ConfigDict(extra="forbid", frozen=True, validate_default=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, values: Any) -> Any:
        if isinstance(values, Mapping):
            for key, value in values.items():
                if key not in cls.model_fields:
                    raise unknown("key", key, cls.model_fields)
                if isinstance(value, bool) and cls.model_fields[key].annotation in (int, float):
                    raise BrainzooError(f"'{key}' takes a number, not {value}.")
        return values

    @classmethod
    def parse(cls, values: Any, where: str = "") -> Self:
        """Validate what a user wrote. `where` says in which file or section."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise BrainzooError(_explain(error, where)) from error
        except UnicodeEncodeError as error:  # pydantic cannot carry a message that quotes half a character
            raise BrainzooError(": ".join(filter(None, (where, ascii(error.object)[1:-1])))) from error

    def plain(self) -> dict[str, Any]:
        """The settings as JSON and YAML can hold them."""
        return self.model_dump(mode="json")


def added(default: Any, **limits: Any) -> Any:
    """Annotates a field that came after the first release. It is not written while it has its default, so that stored
    runs and benchmark cells, which are known by a digest of their settings, keep their identity.
    """
    return Field(exclude_if=lambda value: value == default, **limits)


def _explain(error: ValidationError, where: str) -> str:
    problem = error.errors()[0]
    key = ".".join(str(part) for part in problem["loc"] if "[" not in str(part))  # not the names of types
    if problem["type"] == "value_error":
        cause = str(problem["ctx"]["error"])
    elif problem["type"] == "missing":
        cause = "This key is required."
    else:
        expected = "Input should be a mapping of keys" if problem["type"] == "model_type" else problem["msg"]
        cause = f"{expected}, not {problem['input']!r:.80}."
    return ": ".join(part for part in (where, key, cause) if part)


def as_named(value: Any) -> dict[str, Any]:
    """A model or step may be written as `name`, or as `{name: name, argument: value}`."""
    if isinstance(value, str):
        return {"name": value}
    if not isinstance(value, Mapping) or not isinstance(value.get("name"), str):
        raise BrainzooError(f"Expected a name, or a mapping with a 'name' key, not {value!r:.80}.")
    return dict(value)


def merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `changes` laid over it, section by section."""
    merged = dict(base)
    for key, value in changes.items():
        old = merged.get(key)
        both_sections = isinstance(old, Mapping) and isinstance(value, Mapping)
        merged[key] = merge(merged[key], value) if both_sections else value
    return merged
