"""The `kernel` decorator: numba compilation on first use, announced and cached.

Kernels are numerical: no strings, sets or dicts.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast, overload

import numba
import numpy as np

from backdate.runtime import progress

Function = TypeVar("Function", bound=Callable[..., Any])

# numba compiles a kernel anew for each literal that it is called with. Passed through these, a literal is any value.
any_int = cast(Callable[[int], int], np.int64)
any_bool = cast(Callable[[bool], bool], np.bool_)

COMPILING = "Compiling for this machine on first use, which can take a minute"
_SHORTCUTS = {"_nrt", "no_cpython_wrapper", "no_cfunc_wrapper", "forceinline"}
"""Options that only save time, and that numba may drop."""


@overload
def kernel(function: Function, /) -> Function: ...
@overload
def kernel(**options: Any) -> Callable[[Function], Function]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """Compile on first use, release the GIL and cache on disk. Use it bare or with numba's options.

    With nowhere to write, or a numba whose private names have changed, every process compiles for itself.
    """
    cache = options.pop("cache", True)
    options = {name: value for name, value in options.items() if name not in _SHORTCUTS or _offered(name)}

    def decorate(function: Any) -> Any:
        compiled = numba.njit(**{"nogil": True, **options})(function)
        with suppress(Exception):
            _private.register(compiled, cache)
        return compiled

    return decorate if function is None else decorate(function)


def _offered(option: str) -> bool:
    return _private is not None and bool(_private.has_option(option))


def _announce_compiling() -> None:
    from numba.core import event

    class Announcer(event.Listener):
        def on_start(self, event: Any) -> None:
            progress.asides.append(COMPILING)

        def on_end(self, event: Any) -> None:
            progress.asides.remove(COMPILING)

    event.register("numba:compile", Announcer())


_private: Any = None
with suppress(Exception):
    from backdate.runtime import numba_private

    _private = numba_private
with suppress(Exception):
    _announce_compiling()
