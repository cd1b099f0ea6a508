"""Tuning the C allocator, in processes that are evenflow's own.

Each step frees large arrays and makes new ones. glibc would hand their pages back to the system and fault
them in again, which takes about a tenth of a solve.
"""

import contextlib
import ctypes

_SETTINGS = {"M_TRIM_THRESHOLD": (-1, 2**28), "M_MMAP_THRESHOLD": (-3, 2**25), "M_ARENA_MAX": (-8, 1)}


def keep_freed_memory() -> None:
    with contextlib.suppress(AttributeError, OSError):  # Other C libraries have no such settings.
        for parameter, value in _SETTINGS.values():
            ctypes.CDLL(None).mallopt(parameter, value)


def return_freed_memory() -> None:
    with contextlib.suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)
