"""One file for each planning method. A new file that defines a `METHOD` is found by its name."""

import importlib
import pkgutil
from typing import TYPE_CHECKING

from ...errors import SenrError

if TYPE_CHECKING:
    from ..method import Method


def names() -> list[str]:
    """As users write them. No method is loaded for this, so --help is immediate."""
    return sorted(module.name.replace("_", "-") for module in pkgutil.iter_modules(__path__))


def method_named(name: str) -> "Method":
    if name not in names():
        raise SenrError(f"method is {name!r}. Give one of {', '.join(names())}.", "badSetting")
    return importlib.import_module(f".{name.replace('-', '_')}", __name__).METHOD
