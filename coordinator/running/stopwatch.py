"""The `seconds` of a summary."""

import time


class Stopwatch:
    def __init__(self, read_seconds: float, earlier: float = 0.0) -> None:
        self.earlier = earlier
        """How long the run had solved before it was resumed."""
        self.opened: float | None = None
        """When the agents could first route."""
        self._read, self._created = read_seconds, time.monotonic()

    def solving(self) -> float:
        return self.earlier + (0.0 if self.opened is None else time.monotonic() - self.opened)

    def parts(self, solved: float) -> dict[str, float]:
        now = time.monotonic()
        start, total = (self.opened or now) - self._created, self._read + now - self._created
        return {"read": self._read, "start": start, "solve": solved, "total": self.earlier + total}
