"""The decorators that turn Python functions into kernels: cached, GIL-free machine code.

Compiling a kernel takes seconds, and small arguments take less than that in Python. So a kernel that is not
in the cache is *interpreted* while its arguments are small, and is compiled only for larger ones.
"""

import contextlib
import copy
import threading
import time
from collections.abc import Callable, Iterator
from functools import cached_property, update_wrapper
from types import FunctionType
from typing import Any, SupportsInt, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from flowmodel.kernel_cache import KernelCache, warn_uncached
from flowmodel.progress import LONG_SECONDS, log, phase, report_progress

Function = TypeVar("Function", bound=Callable[..., Any])

MOST_WORK = 300_000
"""A kernel is interpreted only for arguments of up to this `work_of`."""
CACHE_CHECK_SECONDS = 0.5
"""This often, a kernel that is being interpreted looks whether another process has compiled it."""

wide = cast("Callable[[SupportsInt], int]", np.int64)
"""Convert an argument to int64. Without it, numba compiles the callee again for each width and literal."""


def kernel(function: Function) -> Function:
    """Make a kernel of a function that may allocate arrays."""
    return cast("Function", Kernel(function))


def allocating(function: Function) -> Function:
    """Do as `kernel` does, for a function that an `inner` one calls. It must not return an array."""
    return cast("Function", Kernel(function, _nrt=True))


def inner(function: Function) -> Function:
    """Make a kernel of a function that neither allocates nor returns an array.

    It is built without reference counting, which otherwise costs an atomic operation for every array of
    every named tuple at every call: more than the work itself, in a function called once per link.
    """
    return cast("Function", Kernel(function, _nrt=False))


def inlined(function: Function) -> Function:
    """Do as `inner` does, and inline: for functions so small that passing named tuples costs the most."""
    return cast("Function", Kernel(function, _nrt=False, forceinline=True))


def work_of(value: object) -> int:
    """Count an argument's array elements, with 8 bytes of text as one. A tuple may add `work` of its own."""
    if isinstance(value, tuple):
        return getattr(value, "work", 0) + sum(map(work_of, value))
    return value.size // (8 if value.dtype == np.uint8 else 1) if isinstance(value, np.ndarray) else 0


class Kernel:
    def __init__(self, function: Any, **options: bool) -> None:
        update_wrapper(self, function)
        self.dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(
            function
        )
        self._function, self._cache = function, KernelCache(self.dispatcher, function)
        self._seconds, self._next_check, self._native = 0.0, 0.0, not hasattr(self.dispatcher, "_cache")
        if not self._native:
            self.dispatcher._cache = self._cache
        elif not numba.config.DISABLE_JIT:
            warn_uncached("it has no place for a cache")

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if not self._native and self._is_worth_interpreting(given := (*arguments, *named.values())):
            began, before = time.thread_time(), copy.deepcopy((arguments, named))
            try:
                with np.errstate(all="ignore"):
                    return self._in_python(*arguments, **named)
            except (
                ArithmeticError,
                TypeError,
                ValueError,
            ):  # Machine code is more lenient, as with overflow.
                _restore(given, (*before[0], *before[1].values()))
            finally:
                self._seconds += (took := time.thread_time() - began)
                activity.note_interpretation(took)
        self._native = True
        return self.dispatcher(*arguments, **named)

    def _is_worth_interpreting(self, arguments: tuple[Any, ...]) -> bool:
        if (
            getattr(_thread, "compiles", False)
            or self._seconds > activity.patience
            or work_of(arguments) > MOST_WORK
        ):
            return False
        if (now := time.monotonic()) < self._next_check:
            return True
        self._next_check = now + CACHE_CHECK_SECONDS
        return not (self.dispatcher.signatures or self._cache.has_any())

    @cached_property
    def _in_python(self) -> Any:
        """The function, with the kernels that it calls as plain functions too."""
        names, code = self._function.__globals__, self._function.__code__
        called = {
            name: each._in_python for name in code.co_names if isinstance(each := names.get(name), Kernel)
        }
        return FunctionType(
            code, names | called, None, self._function.__defaults__, self._function.__closure__
        )


numba.extending.typeof_impl.register(Kernel, lambda called, _: numba.typeof(called.dispatcher))
_thread = threading.local()


def _restore(value: object, earlier: Any) -> None:
    if isinstance(value, tuple):
        for pair in zip(value, earlier, strict=True):
            _restore(*pair)
    elif isinstance(value, np.ndarray) and value.flags.writeable:
        value[...] = earlier


@contextlib.contextmanager
def compiling(wanted: bool = True) -> Iterator[None]:
    """If `wanted`, this thread compiles each kernel that the block calls, however small its arguments."""
    before = getattr(_thread, "compiles", False)
    _thread.compiles = before or wanted
    try:
        yield
    finally:
        _thread.compiles = before


class _Activity(event.Listener):  # type: ignore[misc]
    """What this process has done for lack of cached kernels. numba compiles in one thread at a time."""

    def __init__(self) -> None:
        self.compiled, self.interpreted, self.interpreted_seconds = 0, 0, 0.0
        self.patience = LONG_SECONDS
        """A kernel is compiled once interpreting it has taken this many seconds in all."""
        self.when_slow: list[Callable[[], None]] = []
        """Each of these is called once, if interpreting has taken LONG_SECONDS in all."""
        self._phases: list[contextlib.ExitStack] = []
        self.seconds = 0.0
        """How long the compilations that are finished have taken."""
        self._began, self._announced = 0.0, False

    def note_interpretation(self, seconds: float) -> None:
        self.interpreted, self.interpreted_seconds = self.interpreted + 1, self.interpreted_seconds + seconds
        with contextlib.suppress(IndexError):
            if self.interpreted_seconds > LONG_SECONDS:
                self.when_slow.pop()()

    def on_start(self, happened: Any) -> None:
        if not self._phases:
            self._began = time.monotonic()
        self._phases.append(stack := contextlib.ExitStack())
        if isinstance(getattr(happened.data["dispatcher"], "_cache", None), KernelCache):
            if len(self._phases) == 1:  # Only the outermost kernel has a phase, so the count rises.
                stack.enter_context(phase("Compiling"))
            self.compiled += 1
            report_progress(f"Compiling kernel {self.compiled}")
            if not self._announced and self.seconds + time.monotonic() - self._began > LONG_SECONDS:
                self._announced = True
                log.warning("evenflow is compiling kernels, for up to a minute. Later runs will reuse them.")

    def on_end(self, _: object) -> None:
        self._phases.pop().close()
        self.seconds += 0.0 if self._phases else time.monotonic() - self._began


activity = _Activity()
event.register("numba:compile", activity)
