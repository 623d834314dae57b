"""Compiling a kernel with Numba. Importing this module imports Numba.

Four things here are not in Numba's public interface, and kernels give the same results without any
of them: the options in `_TUNING`, and the hooks for the cache, for Ctrl-C and for extensions.
"""

import dis
import hashlib
from collections.abc import Callable, Collection
from functools import cache, partial
from types import CodeType, FunctionType
from typing import Any, TypeAlias

import numba
import numpy as np

from wfst.core import simd_llvm  # Importing it registers the SIMD functions with Numba.
from wfst.core.kernel_cache import KernelCache
from wfst.core.threads import run_interruptibly

Function: TypeAlias = Callable[..., Any]

_OPTIONS = {"nogil": True, "error_model": "numpy"}
_TUNING = {"_nrt": False, "no_cfunc_wrapper": True}  # No reference counts, and no C entry point.
_HELPER_TUNING = _TUNING | {"forceinline": True, "no_cpython_wrapper": True}
_LOAD_GLOBAL = dis.opmap["LOAD_GLOBAL"]

_helpers: dict[Function, Function] = {}  # The compiled forms that other kernels call.


def new_dispatcher(function: Function, kernels: Collection[Function]) -> Any:
    """Return the Numba function that compiles `function`, or loads it from the disk cache.

    `kernels` are all the functions that it may call.
    """
    fingerprint = _fingerprint(function, kernels)
    copy = _with_compiled_helpers(function, kernels)
    copy.__qualname__ += "_" + fingerprint[:12]  # The linker knows a kernel by this name.
    dispatcher = _njit(copy, _TUNING)
    if hasattr(dispatcher, "_cache"):
        dispatcher._cache = KernelCache(function, fingerprint)
    # Numba calls this for each new mix of argument types. Unwrapped, Ctrl-C has to wait for LLVM.
    if compile_for_args := getattr(dispatcher, "_compile_for_args", None):
        dispatcher._compile_for_args = partial(run_interruptibly, compile_for_args)
    # No kernel uses another package's extension of Numba, so need not search every package for one.
    if hasattr(dispatcher, "_compilation_chain_init_hook"):
        dispatcher._compilation_chain_init_hook = lambda: None
    return dispatcher


def _njit(function: Function, tuning: dict[str, bool]) -> Any:
    return numba.njit(**_OPTIONS, **{k: v for k, v in tuning.items() if _has_option(k)})(function)


@cache
def _has_option(name: str) -> bool:
    """Say whether Numba knows an option. It would refuse an unknown one only when it compiles."""
    target = getattr(numba.njit(lambda: None), "targetdescr", None)
    return hasattr(getattr(target, "options", None), name)


def _with_compiled_helpers(function: Function, kernels: Collection[Function]) -> FunctionType:
    """Return a copy of `function` that calls the compiled forms of the kernels that it uses."""
    scope = dict(function.__globals__)
    for name, value in _globals_used(function).items():
        if isinstance(value, FunctionType) and value in kernels:
            if value not in _helpers:
                _helpers[value] = _njit(_with_compiled_helpers(value, kernels), _HELPER_TUNING)
            scope[name] = _helpers[value]
    return FunctionType(function.__code__, scope, function.__name__)


def _globals_used(function: Function) -> dict[str, object]:
    scope = function.__globals__
    return {name: scope[name] for name in _global_names(function.__code__) if name in scope}


@cache
def _global_names(code: CodeType) -> list[str]:
    """Return the global names that `code` reads. `dis.get_instructions` takes 30 times as long."""
    names, high_bits, instructions = [], 0, code.co_code
    for opcode, low_bits in zip(instructions[::2], instructions[1::2], strict=True):
        if opcode == _LOAD_GLOBAL:
            names.append(code.co_names[(high_bits | low_bits) >> 1])  # The last bit is a flag.
        high_bits = (high_bits | low_bits) << 8 if opcode == dis.EXTENDED_ARG else 0
    return names


def _fingerprint(
    function: Function, kernels: Collection[Function], known: dict[Function, str] | None = None
) -> str:
    """Digest all that is compiled into `function`: its code, its helpers and their constants.

    The code is what was imported, since the files may have changed since, or be in a zip. `known`
    has the digests made so far, since a helper may be called from many places.
    """
    known = {} if known is None else known
    if function in known:
        return known[function]
    facts = [_COMPILER, _describe(function.__code__)]
    for name, value in _globals_used(function).items():
        if isinstance(value, FunctionType) and value in kernels:
            facts += name, _fingerprint(value, kernels, known)
        else:
            facts += name, _describe(value)
    return known.setdefault(function, _digest(facts))


def _describe(value: object) -> str:
    """Return text that is the same in every process, and changes if `value` compiles otherwise."""
    if isinstance(value, CodeType):
        parts = value.co_code, value.co_names, value.co_varnames, value.co_argcount, value.co_consts
        return _describe(parts)
    if isinstance(value, tuple):
        return f"{getattr(value, '_fields', '')}({','.join(map(_describe, value))})"
    if isinstance(value, frozenset):
        return repr(sorted(map(_describe, value)))
    if isinstance(value, np.ndarray):
        return repr((value.dtype, value.shape, value.tobytes()))
    if hasattr(value, "__name__"):  # A module, a class, or a function that Numba knows.
        return f"{value.__name__}{getattr(value, '_fields', '')}"
    return repr(value)


def _digest(facts: list[str]) -> str:
    return hashlib.sha256(ascii(facts).encode()).hexdigest()


# What goes into every kernel: the options, and the code that emits SIMD instructions.
_COMPILER = _digest(
    [
        repr((_OPTIONS, _HELPER_TUNING)),
        _describe(simd_llvm.__loader__.get_code(simd_llvm.__name__)),  # type: ignore[union-attr]
    ]
)
