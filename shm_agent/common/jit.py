"""Compiles kernels with numba, behind a cache that can never stop the program.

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
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

_log = logging.getLogger(__name__)
# With numpy's error model a division by zero gives inf or NaN, and costs no check.
_OPTIONS = {"nogil": True, "error_model": "numpy"}
_DIGEST_SIZE = hashlib.sha256().digest_size

newly_cached: list[str] = []
"""The kernels that this process had to compile, and that the next will find ready."""


def kernel(function: Function) -> Function:
    """Compile `function` on first use, without the GIL, and keep the machine code for the next start."""
    return _compile(function)


def in_place(function: Function) -> Function:
    """A kernel that cannot make or return arrays.

    That lets numba leave out reference counting, whose atomic operations can cost more than the work.
    """
    return _compile(function, _nrt=False)


def inlined(function: Function) -> Function:
    """A step of a hot loop, which works in place and is merged into the kernels that call it."""
    return _compile(function, forceinline=True, _nrt=False)


def _emit_choice(_typing_context: Any, condition: Any, if_true: Any, if_false: Any) -> tuple[Any, Any]:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        choice = builder.select(*arguments)
        choice.set_metadata("unpredictable", builder.module.add_metadata([]))
        return choice

    return numba.int64(numba.boolean, numba.int64, numba.int64), emit


choose: Callable[[bool, int, int], int] = intrinsic(_emit_choice)
"""For kernels: `if_true if condition else if_false`, telling the compiler not to make a branch of it."""


def _compile(function: Function, **options: bool) -> Function:
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    try:
        dispatcher._cache = _ForgivingCache(function)
    except (RuntimeError, OSError) as error:
        _log.debug("%s is compiled at every start: %s", function.__name__, error)
    return cast(Function, dispatcher)


def _ingredients(value: Any, seen: set[object]) -> Iterator[object]:
    """Everything that numba builds into a kernel: its code, its constants and the kernels that it calls."""
    function = getattr(value, "py_func", None) or getattr(value, "_defn", None)  # a kernel or an intrinsic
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

    def __init__(self, folder: str, function: Callable[..., Any]) -> None:
        self._folder = Path(folder)
        self._function = function
        self._name = f"{function.__module__}.{function.__name__}"

    def _path(self, key: tuple[object, ...]) -> Path:
        signature, processor = key[:2]
        variant = hashlib.sha256(repr((signature, processor, sys.version_info[:2])).encode()).hexdigest()
        return self._folder / f"{self._name}-{variant[:16]}.nbc"

    def _digest(self, key: tuple[object, ...], payload: bytes) -> bytes:
        function = self._function
        recipe = [key, numba.__version__, np.__version__, _OPTIONS, function.__defaults__]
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

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(self.cache_path, function)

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
            newly_cached.append(self._py_func.__name__)
        except Exception as error:
            _log.debug("cannot write the kernel cache in %s: %s", self.cache_path, error)
