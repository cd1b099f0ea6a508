"""The decorators that turn Python functions into cached, GIL-free machine code."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, SupportsInt, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.runtime import rtsys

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
    dispatcher = numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function)
    if not numba.config.DISABLE_JIT:
        # numba checks a cached function against its own file alone, though it embeds those that it calls.
        dispatcher._cache._cache_file._source_stamp = _stamp(function.__module__)
        dispatcher._cache.load_overload = partial(_load, dispatcher._cache)
    return cast("Function", dispatcher)


def _load(cache: Any, signature: Any, context: Any) -> Any:
    """Load a cached function, skipping numba's compiler setup, which takes half a second and is unused."""
    rtsys.initialize(context)
    try:
        return cache._load_overload(signature, context)
    except OSError:
        return None


@cache
def _stamp(module_name: str) -> str:
    """Return a digest of the module's source and of every module whose kernels it imports."""
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes())
    called = {
        value.py_func.__module__
        for value in vars(module).values()
        if isinstance(value, numba.core.dispatcher.Dispatcher)
    }
    for name in sorted(called - {module_name}):
        digest.update(_stamp(name).encode())
    return digest.hexdigest()


def on_first_compilation(announce: Callable[[], None]) -> None:
    """Call `announce` once, if some kernel turns out not to be cached."""

    class Listener(event.Listener):  # type: ignore[misc]
        heard = False

        def on_start(self, _: object) -> None:
            if not self.heard:
                self.heard = True
                announce()

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Listener())
