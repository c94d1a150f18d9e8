"""Compiles kernels with numba.

numba's private parts give a safe cache and faster loops. Where they are not as expected, its public
interface gives the same results, but kernels are compiled at every start.
"""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

_log = logging.getLogger(__name__)
# With numpy's error model a division by zero gives inf or NaN, and costs no check.
_OPTIONS = {"nogil": True, "error_model": "numpy"}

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


def _instruction(typed: Callable[..., Any]) -> Any:
    made = intrinsic(typed)
    made.py_func = typed  # where the cache looks for the code that goes into a kernel
    return made


def _emit_choice(_typing_context: Any, condition: Any, if_true: Any, if_false: Any) -> tuple[Any, Any]:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        choice = builder.select(*arguments)
        choice.set_metadata("unpredictable", builder.module.add_metadata([]))
        return choice

    return numba.int64(numba.boolean, numba.int64, numba.int64), emit


def _emit_trailing_zeros(_typing_context: Any, bits: Any) -> tuple[Any, Any]:
    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.Constant(ir.IntType(1), 0))

    return bits(bits), emit


choose: Callable[[bool, int, int], int] = _instruction(_emit_choice)
"""For kernels: `if_true if condition else if_false`, telling the compiler not to make a branch of it."""
trailing_zeros: Callable[[Any], Any] = _instruction(_emit_trailing_zeros)
"""For kernels: how many zero bits lie below an integer's lowest one, in the integer's own type."""


def _compile(function: Function, **hints: bool) -> Function:
    known = {name: value for name, value in hints.items() if _knows_option(name)}
    dispatcher = numba.njit(**_OPTIONS, **known)(function)
    try:
        from shm_agent.common import kernel_cache

        kernel_cache.attach(dispatcher, newly_cached)
    except (RuntimeError, OSError) as error:  # No folder can be written.
        _log.debug("%s is compiled at every start: %s", function.__name__, error)
    except Exception:
        # numba's public cache is no way out, since it crashes on a file that a power cut has harmed.
        _warn_of_slow_starts()
    return cast(Function, dispatcher)


@cache
def _knows_option(name: str) -> bool:
    """An unknown option would fail only when the kernel is first called."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return False
    return hasattr(CPUTargetOptions, name)


@cache
def _warn_of_slow_starts() -> None:
    _log.warning(
        "numba %s does not fit the kernel cache, so every start is slow; "
        "install the version in constraints.txt",
        numba.__version__,
    )
