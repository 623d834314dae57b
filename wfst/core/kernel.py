"""Kernels: plain functions of arrays that run interpreted until they are worth compiling.

A kernel takes scalars, arrays and named tuples of them. It allocates nothing, so that Numba can
leave out reference counting, and compiled code checks no bounds, so callers validate first. The
interpreted and the compiled form are the two tiers. Work is counted in steps: one step is about one
pass through an inner loop, interpreted. A small job never imports Numba.

A resumable kernel keeps its progress in a small array, by convention its `cursor`. It returns to
Python when it has used its budget of steps, or when a buffer is full and Python must grow it.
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
_INTERPRETED_STEPS = 200_000
_INTERPRETED_STEPS_ONCE_LOADED = 20_000
# Steps after which a resumable kernel returns to Python, so that Ctrl-C can take effect.
_INTERPRETED_SLICE = 20_000
_COMPILED_SLICE = 1 << 23
# A kernel that is not resumable and takes more steps than this runs on a thread of its own.
_UNINTERRUPTIBLE_STEPS = 2 * _COMPILED_SLICE

_NUMBA_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_NOTICE = (
    "wfst: compiling the kernels for this kind of job, which takes some seconds and is done once. "
    "`wfst compile-kernels` does them all ahead of time."
)

_kernels: set[Callable[..., Any]] = set()
_spent: dict[Callable[..., Any], int] = {}  # The steps that each kernel has run interpreted.
# The compiled forms of kernels: for calls from Python, and for calls from other kernels.
_dispatchers: dict[Callable[..., Any], Callable[..., Any]] = {}
_inlined: dict[Callable[..., Any], Callable[..., Any]] = {}
_lock = threading.Lock()
_notice_silenced = threading.Event()
_thread = threading.local()


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """Mark `function` as compilable. Kernels call it directly; Python calls it through `run`."""
    _kernels.add(function)
    return function


def run(function: Callable[P, R], steps: int, /, *args: P.args, **kwargs: P.kwargs) -> R:
    """Call a kernel that will take about `steps` steps, in the tier that suits the work so far."""
    if _worth_compiling(function, steps):
        dispatcher = _compiled(function)
        if steps > _UNINTERRUPTIBLE_STEPS:
            return run_interruptibly(dispatcher, *args, **kwargs)
        return dispatcher(*args, **kwargs)
    _spent[function] = _spent.get(function, 0) + steps
    with np.errstate(all="ignore"):
        return function(*args, **kwargs)


def run_slice(
    function: Callable[Concatenate[int, P], int],
    min_steps: int,
    /,
    *args: P.args,
    **kwargs: P.kwargs,
) -> None:
    """Advance a resumable kernel that has at least `min_steps` steps left to do.

    The kernel's first argument is a budget of steps. It records its progress in its other
    arguments, and returns the steps that it took.
    """
    if _worth_compiling(function, min_steps):
        _compiled(function)(_COMPILED_SLICE, *args, **kwargs)
        return
    with np.errstate(all="ignore"):
        steps = function(_INTERPRETED_SLICE, *args, **kwargs)
    _spent[function] = _spent.get(function, 0) + int(steps)


def compiled_if_sharded(task: Callable[P, R], shards: int) -> Callable[P, R]:
    """Return `task`, made to use only compiled kernels if there is more than one shard.

    The two tiers round differently. If a job has many shards, which of them ran before a kernel was
    compiled would depend on the workers, and so would the result's last digit.
    """
    return partial(_run_compiled, task) if shards > 1 else task


def _run_compiled(task: Callable[..., R], /, *args: Any, **kwargs: Any) -> R:
    before, _thread.always_compile = getattr(_thread, "always_compile", False), True
    try:
        return task(*args, **kwargs)
    finally:
        _thread.always_compile = before


def _worth_compiling(function: Callable[..., Any], steps: int) -> bool:
    stop_if_cancelled()
    tier = os.environ.get("WFST_JIT") or "auto"
    if tier != "auto":
        check_choice("WFST_JIT", tier, ("always", "never", "auto"))
        return tier == "always"
    if function in _dispatchers or getattr(_thread, "always_compile", False):
        return True
    allowed = _INTERPRETED_STEPS_ONCE_LOADED if _dispatchers else _INTERPRETED_STEPS
    return _spent.get(function, 0) + steps > allowed


def _compiled(function: Callable[P, R]) -> Callable[P, R]:
    if function not in _dispatchers:
        run_interruptibly(_load, function)
    return _dispatchers[function]


def _load(function: Callable[..., Any]) -> None:
    with _lock:
        if function not in _dispatchers:
            dispatcher = _new_dispatcher(function)
            # Numba calls this for each new mix of argument types. If Numba renames it, kernels
            # still work, but there is no notice, and Ctrl-C has to wait for LLVM.
            if compile_for_args := getattr(dispatcher, "_compile_for_args", None):
                dispatcher._compile_for_args = partial(
                    run_interruptibly, _compile_with_notice, compile_for_args
                )
            _dispatchers[function] = dispatcher


def silence_compile_notice() -> None:
    """Stop the notice that kernels are being compiled from being printed in this process."""
    _notice_silenced.set()


def _compile_with_notice(compile_for_args: Callable[..., R], *args: Any) -> R:
    """Call `compile_for_args`. If it misses Numba's cache, explain the wait once on a terminal."""
    from numba.core.event import Listener, install_listener

    def on_start(*_: object) -> None:
        if not _notice_silenced.is_set() and sys.stderr is not None and sys.stderr.isatty():
            silence_compile_notice()
            print(_NOTICE, file=sys.stderr, flush=True)

    listener_class = type(
        "CompileListener", (Listener,), {"on_start": on_start, "on_end": lambda *_: None}
    )
    with install_listener("numba:compile", listener_class()):
        return compile_for_args(*args)


def _new_dispatcher(function: Callable[..., Any]) -> Any:
    """Return the Numba function that compiles `function`, or loads it from the disk cache."""
    import numba

    from wfst.core import simd_llvm  # Importing it registers the SIMD functions with Numba.

    copy = _with_compiled_helpers(function)
    # Numba's cache watches only the kernel's own file. A digest in the name covers the rest.
    copy.__qualname__ += "_" + _fingerprint(function, {__file__, simd_llvm.__file__})
    try:
        return numba.njit(cache=True, **_NUMBA_OPTIONS)(copy)
    except RuntimeError:  # No folder can hold the cache.
        return numba.njit(**_NUMBA_OPTIONS)(copy)


def _with_compiled_helpers(function: Callable[..., Any]) -> FunctionType:
    """Return a copy of `function` that calls the compiled forms of the kernels that it uses."""
    import numba

    scope = dict(function.__globals__)
    for name, value in _globals_used(function).items():
        if isinstance(value, FunctionType) and value in _kernels:
            if value not in _inlined:
                inline = numba.njit(forceinline=True, no_cpython_wrapper=True, **_NUMBA_OPTIONS)
                _inlined[value] = inline(_with_compiled_helpers(value))
            scope[name] = _inlined[value]
    return FunctionType(function.__code__, scope, function.__name__)


def _globals_used(function: Callable[..., Any]) -> dict[str, object]:
    scope = function.__globals__
    names = (op.argval for op in dis.get_instructions(function) if op.opname == "LOAD_GLOBAL")
    return {name: scope[name] for name in names if name in scope}


def _fingerprint(function: Callable[..., Any], files: set[str]) -> str:
    """Digest `files`, and the source, constants and named tuple fields that `function` uses."""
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
