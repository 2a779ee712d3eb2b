"""What a launch really did, with an interval that includes the model's own bias."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from backdate.api.study import Study, load_run
from backdate.core.errors import InputError

if TYPE_CHECKING:
    from backdate.api.result import Result
    from backdate.inference.interval import Interval
    from backdate.simulation.example import example_campaign

__all__ = ["InputError", "Interval", "Result", "Study", "example_campaign", "load_run"]

# Loaded on first use, so that `backdate --help` does not wait for pandas.
_LAZY = {"Interval": "inference.interval", "Result": "api.result", "example_campaign": "simulation.example"}


def __getattr__(name: str) -> Any:
    if name in _LAZY:
        return getattr(import_module(f"backdate.{_LAZY[name]}"), name)
    if name in ("simulation", "planning"):
        return import_module(f"backdate.{name}")
    if name == "__version__":
        return import_module("importlib.metadata").version("backdate")
    raise AttributeError(f"module 'backdate' has no attribute {name!r}")
