"""Read and validate environment variables with pydantic-settings, which is slow to import."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    Field,
    PositiveInt,
    ValidationError,
    create_model,
    model_validator,
)
from pydantic_settings import BaseSettings

from monorail.errors import InputError

# What a variable may hold, by the type of its default.
_TYPES = {
    str: Annotated[str, AfterValidator(lambda text: text.rstrip("/"))],
    int: PositiveInt,
    float: Annotated[float, Field(gt=0, allow_inf_nan=False)],
}


class _Variables(BaseSettings, case_sensitive=True):
    @model_validator(mode="before")
    @classmethod
    def _treat_blank_as_unset(cls, values: dict[str, str]) -> dict[str, str]:
        return {name: text.strip() for name, text in values.items() if text.strip()}


def read_variables(defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Return each variable's value, or its default, in the order of `defaults`."""
    fields: dict[str, Any] = {
        name: (_TYPES[type(value)], value) for name, value in defaults.items()
    }
    try:
        return dict(create_model("Variables", __base__=_Variables, **fields)())
    except ValidationError as errors:
        # Only numbers can be invalid, so the message never quotes a secret.
        error = errors.errors()[0]
        name, text = str(error["loc"][0]), error["input"]
    wanted = "a whole number" if isinstance(defaults[name], int) else "a number"
    raise InputError(f"{name} is {text!r}. Set it to {wanted} above 0, or unset it.")
