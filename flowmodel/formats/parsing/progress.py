"""Tell whoever listens how far the reading of a large file has come."""

from collections.abc import Callable

Listener = Callable[[str, float], None]
"""Takes what is being done, and the share of it that is done."""

_listeners: list[Listener] = []


def on_progress(listener: Listener) -> None:
    _listeners[:] = [listener]


def report_progress(task: str, share: float) -> None:
    for listener in _listeners:
        listener(task, share)
