"""Kernels: plain functions of arrays that run interpreted until they are worth compiling.

A kernel takes scalars, arrays and named tuples of them. It allocates nothing, so that Numba can
leave out reference counting, and compiled code checks no bounds, so callers validate first.
Work is counted in steps: one step is about one pass through an inner loop, interpreted.
"""

import dis
import os
import sys
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import FunctionType
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np

from wfst.core.options import check_choice
from wfst.core.threads import run_interruptibly, stop_if_cancelled

P = ParamSpec("P")
R = TypeVar("R")

# Steps that a kernel may run interpreted: about the time that it takes to import Numba and load
# the kernel from its cache, and a tenth of that once another kernel has paid for the import.
_PATIENCE = 200_000
_PATIENCE_ONCE_LOADED = 20_000
# Steps after which a long kernel returns to Python, where Ctrl-C lands.
_INTERPRETED_SLICE = 20_000
_COMPILED_SLICE = 1 << 23
_LONG = 2 * _COMPILED_SLICE  # A kernel that cannot return on the way is run aside past this.

_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_NOTICE = (
    "wfst: compiling the kernels for this kind of job, which takes some seconds and is done once. "
    "`wfst compile-kernels` does them all ahead of time."
)

_kernels: set[Callable[..., Any]] = set()
_spent: dict[Callable[..., Any], int] = {}
_entries: dict[Callable[..., Any], Callable[..., Any]] = {}
_helpers: dict[Callable[..., Any], Callable[..., Any]] = {}
_lock = threading.Lock()
_announced = threading.Event()
_thread = threading.local()


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Mark `function` as compilable. Kernels call it directly; Python calls it through `run`."""
    _kernels.add(function)
    return function


def run(function: Callable[P, R], steps: int, /, *args: P.args, **kwargs: P.kwargs) -> R:
    """Call a kernel that will take about `steps` steps, in the tier that suits the work so far."""
    if _worth_compiling(function, steps):
        entry = _compiled(function)
        return (
            run_interruptibly(entry, *args, **kwargs) if steps > _LONG else entry(*args, **kwargs)
        )
    _spent[function] = _spent.get(function, 0) + steps
    with np.errstate(all="ignore"):
        return function(*args, **kwargs)


def run_slice(
    function: Callable[Concatenate[int, P], int], least: int, /, *args: P.args, **kwargs: P.kwargs
) -> None:
    """Advance a resumable kernel that has at least `least` steps to go.

    The kernel takes a budget of steps first, keeps its place in its arguments, and returns the
    steps that it took.
    """
    if _worth_compiling(function, least):
        _compiled(function)(_COMPILED_SLICE, *args, **kwargs)
        return
    with np.errstate(all="ignore"):
        steps = function(_INTERPRETED_SLICE, *args, **kwargs)
    _spent[function] = _spent.get(function, 0) + int(steps)


def compiled_if_sharded(task: Callable[P, R], shards: int) -> Callable[P, R]:
    """Return `task`; with its kernels all compiled, if it is to run on several `shards`.

    The two tiers round differently. If a job has many shards, which of them ran before a kernel was
    compiled would depend on the workers, and so would the result's last digit.
    """
    return partial(_run_compiled, task) if shards > 1 else task


def _run_compiled(task: Callable[..., R], /, *args: Any, **kwargs: Any) -> R:
    before, _thread.compiles = getattr(_thread, "compiles", False), True
    try:
        return task(*args, **kwargs)
    finally:
        _thread.compiles = before


def _worth_compiling(function: Callable[..., Any], steps: int) -> bool:
    stop_if_cancelled()
    tier = os.environ.get("WFST_JIT") or "auto"
    if tier != "auto":
        check_choice("WFST_JIT", tier, ("always", "never", "auto"))
        return tier == "always"
    if function in _entries or getattr(_thread, "compiles", False):
        return True
    patience = _PATIENCE_ONCE_LOADED if _entries else _PATIENCE
    return _spent.get(function, 0) + steps > patience


def _compiled(function: Callable[P, R]) -> Callable[P, R]:
    if function not in _entries:
        run_interruptibly(_load, function)
    return _entries[function]


def _load(function: Callable[..., Any]) -> None:
    with _lock:
        if function not in _entries:
            entry = _dispatcher(function)
            # Numba calls this for each new mix of argument types. Were it renamed, all would still
            # work, but in silence and with Ctrl-C waiting for LLVM.
            if specialise := getattr(entry, "_compile_for_args", None):
                entry._compile_for_args = partial(run_interruptibly, _announcing, specialise)
            _entries[function] = entry


def silence_compile_notice() -> None:
    """Say nothing more about compiling."""
    _announced.set()


def _announcing(specialise: Callable[..., R], *args: Any) -> R:
    """Say on a terminal what the wait is for. Numba sends the event if its cache is no help."""
    from numba.core.event import Listener, install_listener

    def on_start(*_: object) -> None:
        if not _announced.is_set() and sys.stderr is not None and sys.stderr.isatty():
            silence_compile_notice()
            print(_NOTICE, file=sys.stderr, flush=True)

    herald = type("Herald", (Listener,), {"on_start": on_start, "on_end": lambda *_: None})
    with install_listener("numba:compile", herald()):
        return specialise(*args)


def _dispatcher(function: Callable[..., Any]) -> Any:
    import numba

    from wfst.core import simd_llvm

    entry = _with_compiled_helpers(function)
    # Numba's cache watches only the kernel's own file, so the name vouches for all the rest.
    entry.__qualname__ += "_" + _fingerprint(function, {__file__, simd_llvm.__file__})
    try:
        return numba.njit(cache=True, **_OPTIONS)(entry)
    except RuntimeError:  # No folder can hold the cache.
        return numba.njit(**_OPTIONS)(entry)


def _with_compiled_helpers(function: Callable[..., Any]) -> FunctionType:
    import numba

    scope = dict(function.__globals__)
    for name, value in _globals_used(function).items():
        if isinstance(value, FunctionType) and value in _kernels:
            if value not in _helpers:
                inline = numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
                _helpers[value] = inline(_with_compiled_helpers(value))
            scope[name] = _helpers[value]
    return FunctionType(function.__code__, scope, function.__name__)


def _globals_used(function: Callable[..., Any]) -> dict[str, object]:
    scope = function.__globals__
    names = (op.argval for op in dis.get_instructions(function) if op.opname == "LOAD_GLOBAL")
    return {name: scope[name] for name in names if name in scope}


def _fingerprint(function: Callable[..., Any], files: set[str]) -> str:
    """Digest `files` and the source, constants and record layouts that `function` rests on."""
    import hashlib

    facts: set[str] = set()
    waiting = [function]
    while waiting:
        current = waiting.pop()
        files.add(current.__code__.co_filename)
        for name, value in _globals_used(current).items():
            if isinstance(value, FunctionType) and value in _kernels:
                waiting.append(value)
            elif isinstance(value, int | float):
                facts.add(f"{name}={value!r}")
        facts.update(str(getattr(kind, "_fields", "")) for kind in current.__annotations__.values())
    sources = b"".join(Path(file).read_bytes() for file in sorted(files))
    return hashlib.sha256(sources + repr(sorted(facts)).encode()).hexdigest()[:12]
