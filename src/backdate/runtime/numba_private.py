"""All that rests on numba's private names: a disk cache that works wherever the package is installed.

numba's own cache fails when neither the install folder nor the home folder is writable, misses changes to
a kernel called from another file, and imports its whole compiler (and scipy.linalg) just to load machine
code. The cache here differs in those three points. `jit` does without this module if it fails.
"""

from __future__ import annotations

import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core import caching
from numba.core.cpu import CPUTargetOptions
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic
from numba.core.runtime import rtsys

_stamps: dict[str, str | None] = {}


def has_option(name: str) -> bool:
    return hasattr(CPUTargetOptions, name)


def register(compiled: Any, cache: bool) -> None:
    """Note a kernel's source, on which its callers' caches depend, and give it a `cache` of its own."""
    if _stamp(compiled.py_func) and cache:
        compiled._cache = _Cache(compiled.py_func)


def _stamp(function: Any) -> str | None:
    """Digest of the function's module and of the kernels, intrinsics and numbers it imports, if on file."""
    module, values = function.__module__, list(function.__globals__.values())
    kernels = {value.py_func.__module__ for value in values if isinstance(value, Dispatcher)}
    intrinsics = {value.__module__ for value in values if isinstance(value, _Intrinsic)}
    scopes = [function.__globals__, *(vars(sys.modules[name]) for name in sorted(intrinsics))]
    try:
        source = b"".join(scope["__loader__"].get_data(scope["__file__"]) for scope in scopes)
    except (KeyError, AttributeError, OSError):
        return None
    called = [_stamps.get(name) for name in sorted(kernels - {module})]
    numbers = [value for value in values if isinstance(value, int | float)]
    _stamps[module] = hashlib.sha256(source + repr((called, numbers)).encode()).hexdigest()[:16]
    return _stamps[module]


def _folders(source: Path, name: str) -> Iterator[Path]:
    """Places for the cache, best first. Shared ones go by content, since Spark ships to ever new paths."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "backdate", name)
    if source.is_file():
        yield source.parent / "__pycache__"
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if home.is_absolute():
        yield home / "backdate" / name
    user = os.getuid() if hasattr(os, "getuid") else None
    try:
        private = Path(tempfile.gettempdir(), f"backdate-{user}")
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
    except OSError:
        return
    # A cache holds code, so a temporary folder that someone else could write to is not used.
    if user is None or (status.st_uid == user and not status.st_mode & 0o022):
        yield private / name


class _Locator(caching._CacheLocator):
    def __init__(self, function: Any, source: str, folder: Path) -> None:
        self._function, self._py_file, self._folder = function, source, folder

    def get_cache_path(self) -> str:
        return str(self._folder)

    def get_source_stamp(self) -> str | None:
        return _stamps[self._function.__module__]

    def get_disambiguator(self) -> str:
        return str(self._function.__code__.co_firstlineno)

    @classmethod
    def from_function(cls, function: Any, source: str) -> _Locator | None:
        name = f"{function.__module__}-{_stamps[function.__module__]}-{numba.__version__}"
        for folder in _folders(Path(source), name):
            locator = cls(function, source, folder)
            try:
                locator.ensure_cache_path()
            except OSError:
                continue
            return locator
        return None


class _Storage(caching.CompileResultCacheImpl):
    _locator_classes: list[Any] = [_Locator]  # noqa: RUF012


class _Cache(caching.FunctionCache):
    _impl_class = _Storage

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            rtsys.initialize(target_context)  # all that machine code needs; a miss loads the compiler anyway
            return self._load_overload(sig, target_context)
        except Exception:  # a damaged or unreadable file is a miss
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            self._save_overload(sig, data)
        except Exception:  # a full disk or a damaged index must not fail the fit
            try:
                self.flush()
            except Exception:
                return
