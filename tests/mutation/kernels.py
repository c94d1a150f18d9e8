"""Compiles a mutated numba kernel again, and with it every kernel that it is a part of."""

import sys

import numba
from numba.extending import is_jitted


def _bindings():
    """Each name that a kernel has in a module of the product."""
    modules = [vars(module) for name, module in list(sys.modules.items()) if name.startswith("shm_agent.")]
    return [(module, name, value) for module in modules for name, value in module.items() if is_jitted(value)]


def holding(function):
    """The function if it is a kernel, and the kernels that call it, directly or not."""
    found = [function] if is_jitted(function) else []
    for callee in found:
        for _, _, kernel in _bindings():
            if kernel not in found and callee.__name__ in kernel.py_func.__code__.co_names:
                found.append(kernel)
    return found


def compile_again(kernels):
    """Without the cache, so that no mutant is ever stored."""
    new = {kernel: numba.jit(**kernel.targetoptions)(kernel.py_func) for kernel in kernels}
    for module, name, kernel in _bindings() if new else ():
        module[name] = new.get(kernel, kernel)
    for old, kernel in new.items():
        for signature in old.signatures:
            kernel.compile(signature)
