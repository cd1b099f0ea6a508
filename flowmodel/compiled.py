"""The decorators that turn Python functions into cached, GIL-free machine code."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, SupportsInt, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from flowmodel.kernel_cache import KernelCache, warn_uncached
from flowmodel.progress import phase, report_progress

Function = TypeVar("Function", bound=Callable[..., Any])

wide = cast("Callable[[SupportsInt], int]", np.int64)
"""Convert an argument to int64. Without it, numba compiles the callee again for each width and literal."""


def kernel(function: Function) -> Function:
    """Compile a function that may allocate arrays."""
    return _compile(function)


def inner(function: Function) -> Function:
    """Compile a function that neither allocates nor returns an array.

    It is built without reference counting, which otherwise costs an atomic operation for every array of
    every named tuple at every call: more than the work itself, in a function called once per link.
    """
    return _compile(function, _nrt=False)


def inlined(function: Function) -> Function:
    """Compile like `inner`, and inline: for functions so small that passing named tuples costs the most."""
    return _compile(function, _nrt=False, forceinline=True)


def _compile(function: Function, **options: bool) -> Function:
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if hasattr(dispatcher, "_cache"):
        dispatcher._cache = KernelCache(dispatcher)
    elif not numba.config.DISABLE_JIT:
        warn_uncached("it has no place for a cache")
    if _rehearsal is not None:
        dispatcher._compile_for_args = partial(_note_call, dispatcher, _rehearsal)
    return cast("Function", dispatcher)


class _Compilations(event.Listener):  # type: ignore[misc]
    """Shows each compilation as a phase. numba compiles in one thread at a time."""

    def __init__(self) -> None:
        self.count = 0
        self.on_first: list[Callable[[], None]] = []
        self._phases: list[contextlib.ExitStack | None] = []
        """One for each compilation under way. Only the outermost kernel has a phase, so the count rises."""

    def on_start(self, happened: Any) -> None:
        self._phases.append(None)
        if isinstance(getattr(happened.data["dispatcher"], "_cache", None), KernelCache):
            self.count += 1
            if not any(self._phases):
                self._phases[-1] = outermost = contextlib.ExitStack()
                outermost.enter_context(phase("Compiling"))
            report_progress(f"Compiling kernel {self.count}")
            while self.on_first:
                self.on_first.pop(0)()

    def on_end(self, _: object) -> None:
        if (outermost := self._phases.pop()) is not None:
            outermost.close()


_compilations = _Compilations()
event.register("numba:compile", _compilations)


def has_compiled() -> bool:
    """Whether this process has had to compile a kernel."""
    return _compilations.count > 0


@contextlib.contextmanager
def on_compilation(act: Callable[[], None]) -> Iterator[None]:
    """Call `act` once, if some kernel turns out not to be cached during the block."""
    _compilations.on_first.append(act)
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):
            _compilations.on_first.remove(act)


def on_first_compilation(announce: Callable[[], None]) -> None:
    """Call `announce` once, if some kernel turns out not to be cached."""
    _compilations.on_first.append(announce)


Calls = dict[tuple[Any, tuple[Any, ...]], None]
"""Kernels, each with the types of its arguments, in the order of their first calls."""
_rehearsal: Calls | None = None


def begin_rehearsal() -> Calls:
    """Make the kernels that are defined from now on run as Python, and collect the calls to them.

    This finds what a task would have to compile, in a fraction of the time. It is for a process of its own.
    """
    global _rehearsal
    _rehearsal = {}
    return _rehearsal


_depth = 0


def _note_call(dispatcher: Any, calls: Calls, *arguments: Any) -> Callable[..., Any]:
    if not _depth:  # A kernel that another one calls is compiled with it.
        calls[dispatcher, tuple(map(dispatcher.typeof_pyval, arguments))] = None

    def run(*given: Any) -> Any:
        global _depth
        _depth += 1
        try:
            with np.errstate(all="ignore"):
                return dispatcher.py_func(*given)
        finally:
            _depth -= 1

    return run
