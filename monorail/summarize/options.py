"""How runs are made: the aligner, collapsing, and the optional products.

The same options come from the command line, the workflow's config and a grid project's settings.
Each optional product declares its own switch, so nothing here names one.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from monorail.aligners.registry import ALIGNERS
from monorail.errors import InputError
from monorail.store.aligners import DEFAULT_ALIGNER
from monorail.summarize.products.interface import Option, Product
from monorail.summarize.products.registry import PRODUCTS
from monorail.system.tools import Tool

DEFAULT_COLLAPSE_MB, MAX_COLLAPSE_MB = 2_000, 8_000
ALIGNER_HELP = " ".join(aligner.advice for aligner in ALIGNERS.values() if aligner.advice)
COLLAPSE_MB_HELP = "Memory in which to look for duplicate reads."
# The switches of the optional products, by config key.
SWITCHES: dict[str, Option] = {
    product.option.key: product.option for product in PRODUCTS.values() if product.option
}


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    aligner: str | None = None  # None leaves the choice to the reference.
    collapse_mb: int = DEFAULT_COLLAPSE_MB  # 0 is --no-collapse
    switched_on: frozenset[str] = frozenset()  # keys of SWITCHES

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> Self:
        """Read an `options` block. Raises InputError for an unknown key or a wrong value."""
        values = cls().as_config()
        if unknown := [key for key in config if key not in values]:
            raise InputError(
                f"There is no option {unknown[0]!r}. The options are {', '.join(sorted(values))}."
            )
        values |= config
        aligner, collapse_mb = values["aligner"], values["collapse_mb"]
        if aligner not in (None, *ALIGNERS):
            raise _wrong_value("aligner", aligner, " or ".join(ALIGNERS))
        if type(collapse_mb) is not int or not 0 <= collapse_mb <= MAX_COLLAPSE_MB:
            wanted = f"a whole number from 0 to {MAX_COLLAPSE_MB}"
            raise _wrong_value("collapse_mb", collapse_mb, wanted)
        for key in SWITCHES:
            if not isinstance(values[key], bool):
                raise _wrong_value(key, values[key], "true or false")
        switched_on = frozenset(key for key in SWITCHES if values[key])
        return cls(aligner=aligner, collapse_mb=collapse_mb, switched_on=switched_on)

    @property
    def switches(self) -> dict[str, bool]:
        """Whether each optional product is on, by config key."""
        return {key: key in self.switched_on for key in SWITCHES}

    @property
    def products(self) -> tuple[Product, ...]:
        """The products that are always on or are switched on, in the order in which they write."""
        return tuple(
            product
            for product in PRODUCTS.values()
            if product.option is None or product.option.key in self.switched_on
        )

    def products_for(self, *, needs_aligner: bool) -> tuple[Product, ...]:
        """Return the products whose files one run gets. A run given as alignments skips some."""
        return tuple(each for each in self.products if needs_aligner or not each.needs_aligner)

    @property
    def tools(self) -> tuple[Tool, ...]:
        """The outside programs of the products. The aligner's is not among them."""
        return tuple(tool for product in self.products for tool in product.tools)

    @property
    def collapses(self) -> bool:
        """Whether each distinct read is aligned only once."""
        return (
            self.collapse_mb > 0
            and ALIGNERS[self.aligner or DEFAULT_ALIGNER].collapses_copies
            and not any(product.needs_every_read for product in self.products)
        )

    def as_config(self) -> dict[str, Any]:
        """Return the `options` block that `from_config` reads."""
        return {**self.switches, "collapse_mb": self.collapse_mb, "aligner": self.aligner}

    def as_project_settings(self) -> dict[str, Any]:
        """Return the config as a grid project stores it, which is without the default aligner."""
        settings = self.as_config()
        if self.aligner in (None, DEFAULT_ALIGNER):
            del settings["aligner"]
        return settings

    def as_arguments(self) -> list[str]:
        """Return the flags of `monorail sample`. Defaults are left out, for older images."""
        flags = [option.flag for key, option in SWITCHES.items() if key in self.switched_on]
        if self.aligner:
            flags.append(f"--aligner={self.aligner}")
        if not self.collapse_mb:
            flags.append("--no-collapse")
        elif self.collapse_mb != DEFAULT_COLLAPSE_MB:
            flags.append(f"--collapse-mb={self.collapse_mb}")
        return flags


def schema_properties() -> dict[str, dict[str, Any]]:
    """Return the JSON-schema `properties` of the config's `options` block."""
    return {
        "aligner": {"description": ALIGNER_HELP, "enum": [*ALIGNERS, None], "default": None},
        "collapse_mb": {
            "description": f"{COLLAPSE_MB_HELP} With 0, every copy is aligned.",
            "type": "integer",
            "minimum": 0,
            "maximum": MAX_COLLAPSE_MB,
            "default": DEFAULT_COLLAPSE_MB,
        },
        **{
            key: {"description": option.help, "type": "boolean", "default": False}
            for key, option in SWITCHES.items()
        },
    }


def _wrong_value(key: str, value: object, wanted: str) -> InputError:
    return InputError(f"The option {key} cannot be {value!r}. Give {wanted}.")
