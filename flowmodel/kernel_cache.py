"""Compiled kernels on disk, in place of numba's own cache.

numba's cache follows only a function's own file, trusts what it reads, needs a writable folder, and keeps an
index that two processes can spoil. Here each compiled form is one file with a checksum, whose name is a
digest of all that the form depends on. A file that cannot be read or written only costs a compilation.

This uses private parts of numba. If they change, kernels are compiled in every process, with a warning.
"""

import contextlib
import hashlib
import os
import pickle
import stat
import sys
import tempfile
import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

CHECKSUM_BYTES = 32


class KernelCache:
    """One kernel's compiled forms. numba calls the methods by these names."""

    cache_path = None

    def __init__(self, dispatcher: Any, function: Any) -> None:
        self._dispatcher, self._function = dispatcher, function

    def has_any(self) -> bool:
        """Whether some form of the kernel, as its code is now, is on disk."""
        folders = _folders(self._function.__code__.co_filename, writing=False)
        with contextlib.suppress(Exception):  # Loading will then warn.
            return any(any(folder.glob(f"{self._prefix}-*.nbc")) for folder in folders)
        return False

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            name = self._name(signature, context.codegen())
            for folder in _folders(self._function.__code__.co_filename, writing=False):
                if payload := _read(folder / name):
                    return _rebuild(payload, context)
        except Exception as error:
            warn_uncached(error)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            from numba.core.serialize import dumps

            name, payload = self._name(signature, compiled.codegen), dumps(compiled._reduce())
        except Exception as error:
            warn_uncached(error)
            return
        for folder in _folders(self._function.__code__.co_filename, writing=True):
            with contextlib.suppress(OSError):
                _write(folder / name, payload)
                kernel, stamp, _ = name.split("-")
                for other in folder.glob(f"{kernel}-*.nbc"):
                    if not other.name.startswith(f"{kernel}-{stamp}-"):
                        other.unlink(missing_ok=True)
                return

    def flush(self) -> None:
        pass

    @property
    def _prefix(self) -> str:
        function, tools = self._function, _digest(sys.version_info[:2], numba.__version__)[:6]
        return f"{function.__module__}.{function.__name__}.{tools}-{_stamp(self._dispatcher)}"

    def _name(self, signature: Any, codegen: Any) -> str:
        return f"{self._prefix}-{_digest(codegen.magic_tuple(), list(map(_describe_type, signature)))}.nbc"


def warn_uncached(cause: object) -> None:
    warnings.warn(
        f"evenflow cannot keep its compiled kernels with numba {numba.__version__} ({cause}), so every start"
        " is slow; upgrade evenflow, or install an earlier numba",
        stacklevel=1,
    )


def _rebuild(payload: bytes, context: Any) -> Any:
    from numba.core.compiler import CompileResult

    try:
        from numba.core.runtime import rtsys

        rtsys.initialize(context)  # This skips the setup of numba's compiler, which takes half a second.
    except (ImportError, AttributeError):
        context.refresh()
    return CompileResult._rebuild(context, *pickle.loads(payload))


def _folders(source: str, writing: bool) -> Iterator[Path]:
    """Yield the folders for a source file's kernels, the best first."""
    beside = Path(source).parent
    own = f"{beside.name}-{_digest(str(beside))}"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, own)
    else:
        yield beside / "__pycache__"
    yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "evenflow", own)
    # Loading a kernel runs it, so a folder in a shared place must be this user's alone.
    with contextlib.suppress(OSError):
        private = Path(tempfile.gettempdir(), f"evenflow-{os.getuid()}-kernels")
        if writing:
            private.mkdir(mode=0o700, exist_ok=True)
        found = private.lstat()
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o077:
            yield private / own


def _read(path: Path) -> bytes:
    """Return the file's payload, or nothing if the file is missing or damaged."""
    try:
        data = path.read_bytes()
    except OSError:
        return b""
    payload = data[CHECKSUM_BYTES:]
    return payload if hashlib.sha256(payload).digest() == data[:CHECKSUM_BYTES] else b""


def _write(path: Path, payload: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    staged = path.with_suffix(f".{os.urandom(6).hex()}")
    try:
        staged.write_bytes(hashlib.sha256(payload).digest() + payload)
        staged.replace(path)
    finally:
        staged.unlink(missing_ok=True)


@cache
def _stamp(dispatcher: Any) -> str:
    """Return a digest of a kernel's code, and of every constant, class and kernel that the code names."""
    function = dispatcher.py_func
    parts = list(_code_objects(function.__code__))
    names = sorted({name for code in parts for name in code.co_names})
    used = [_describe(function.__globals__[name], names) for name in names if name in function.__globals__]
    code = [(part.co_code, part.co_names, _describe(part.co_consts, [])) for part in parts]
    return _digest(code, used, function.__defaults__, sorted(dispatcher.targetoptions.items()))


def _code_objects(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_objects(constant)


def _describe(value: Any, names: list[str]) -> object:
    """Return what a kernel takes from a value. Of a module, that is those of the names that it has."""
    if numba.extending.is_jitted(dispatcher := getattr(value, "__dict__", {}).get("dispatcher", value)):
        return _stamp(dispatcher)
    if isinstance(value, ModuleType):
        return [_describe(vars(value)[name], []) for name in names if name in vars(value)]
    if isinstance(value, type | FunctionType):
        return value.__module__, value.__qualname__, getattr(value, "_fields", None)
    if isinstance(value, tuple):
        return [_describe(item, names) for item in value]
    if isinstance(value, slice | frozenset):  # Python folds these into constants.
        return sorted(map(repr, value)) if isinstance(value, frozenset) else repr(value)
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, np.generic):
        return value.dtype.str, value.item()
    return value if isinstance(value, int | float | complex | str | bytes | None) else type(value).__name__


def _describe_type(kind: Any) -> object:
    """Return a numba type's name, with the classes and fields of any named tuples in it."""
    members = [_describe_type(member) for member in getattr(kind, "types", ())]
    return str(kind), _describe(getattr(kind, "instance_class", None), []), members


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
