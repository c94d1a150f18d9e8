"""A cache of compiled kernels that can never stop the program. It leans on numba's private parts.

numba's own cache trusts its files, so one that a power failure cut short crashes every later start. It also
misses a change in a kernel from another file. Here each entry is one file that starts with a digest of its
content and of all the code that went into it. An entry that does not match is compiled again and replaced.
"""

import contextlib
import hashlib
import importlib
import logging
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

_log = logging.getLogger(__name__)
_DIGEST_SIZE = hashlib.sha256().digest_size


def attach(dispatcher: Any, saved: list[str]) -> None:
    """Give a kernel the cache, or raise and change nothing. `saved` gets its name when it is stored."""
    _require(dispatcher, "_cache")
    _require(dispatcher._cache, "load_overload", "save_overload")
    _require(FunctionCache, "load_overload", "save_overload")
    dispatcher._cache = _ForgivingCache(dispatcher.py_func, dict(dispatcher.targetoptions), saved)


def _require(part: object, *names: str) -> None:
    for name in names:
        getattr(part, name)


def _ingredients(value: Any, seen: set[object]) -> Iterator[object]:
    """Everything that numba builds into a kernel: its code, its constants and the kernels that it calls."""
    function = getattr(value, "py_func", None)  # a kernel or an intrinsic
    if function is not None and function not in seen:
        seen.add(function)
        yield getattr(value, "targetoptions", None)
        yield from _ingredients(function.__defaults__, seen)
        yield from _code_ingredients(function.__code__, function.__globals__, seen)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif isinstance(value, tuple):
        for item in value:
            yield from _ingredients(item, seen)
    elif isinstance(value, int | float | str | bytes | np.generic | np.dtype):
        yield value
    elif isinstance(value, type):
        yield value.__name__, getattr(value, "_fields", None)


def _code_ingredients(code: CodeType, scope: dict[str, Any], seen: set[object]) -> Iterator[object]:
    yield code.co_code, code.co_names
    for constant in code.co_consts:
        is_code = isinstance(constant, CodeType)
        yield from _code_ingredients(constant, scope, seen) if is_code else _ingredients(constant, seen)
    for name in code.co_names:
        value = scope.get(name)
        if isinstance(value, ModuleType):
            value = tuple(vars(value).get(attribute) for attribute in code.co_names)
        yield from _ingredients(value, seen)


class _CheckedFiles:
    """Stands in for numba's index and data files."""

    def __init__(self, folder: str, function: Callable[..., Any], options: dict[str, object]) -> None:
        self._options = options
        self._folder = Path(folder)
        self._function = function
        self._name = f"{function.__module__}.{function.__name__}"

    def _path(self, key: tuple[object, ...]) -> Path:
        signature, processor = key[:2]
        variant = hashlib.sha256(repr((signature, processor, sys.version_info[:2])).encode()).hexdigest()
        return self._folder / f"{self._name}-{variant[:16]}.nbc"

    def _digest(self, key: tuple[object, ...], payload: bytes) -> bytes:
        function = self._function
        recipe = [key, numba.__version__, np.__version__, self._options, function.__defaults__]
        recipe += _code_ingredients(function.__code__, function.__globals__, {function})
        return hashlib.sha256(repr(recipe).encode() + payload).digest()

    def load(self, key: tuple[object, ...]) -> object:
        try:
            content = self._path(key).read_bytes()
        except FileNotFoundError:
            return None
        digest, payload = content[:_DIGEST_SIZE], content[_DIGEST_SIZE:]
        if b"hashsecret" in payload:  # a kernel with a set or a dict links to symbols that this registers
            importlib.import_module("numba.cpython.hashing")
        return pickle.loads(payload) if digest == self._digest(key, payload) else None

    def save(self, key: tuple[object, ...], compiled: object) -> None:
        payload = dumps(compiled)
        draft = self._folder / f"{self._name}-{uuid.uuid4().hex}.tmp"
        try:
            draft.write_bytes(self._digest(key, payload) + payload)
            os.replace(draft, self._path(key))
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """Whatever goes wrong with the cache costs a compilation and nothing more."""

    def __init__(self, function: Callable[..., Any], options: dict[str, object], saved: list[str]) -> None:
        super().__init__(function)
        # Were these renamed, numba would go on with files of its own, unchecked.
        _require(self, "_load_overload")
        _require(vars(self)["_cache_file"], "load", "save")
        self._cache_file = _CheckedFiles(self.cache_path, function, options)
        self._kernel_name, self._saved = function.__name__, saved

    def load_overload(self, signature: object, context: object) -> object:
        try:
            # numba's own method first imports its whole compiler, and scipy too where that is installed.
            # Machine code needs only the runtime, and the rest would cost memory that a Pi lacks.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception as error:
            _log.debug("cannot read the kernel cache in %s: %s", self.cache_path, error)
            return None

    def save_overload(self, signature: object, compiled: object) -> None:
        try:
            super().save_overload(signature, compiled)
            self._saved.append(self._kernel_name)
        except Exception as error:
            _log.debug("cannot write the kernel cache in %s: %s", self.cache_path, error)
