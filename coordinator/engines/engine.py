"""What the coordinator needs of the place where actors run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from billboard.board import Board
from coordinator.objectives.certifier import Assessment
from coordinator.settings import Settings
from flowmodel.model.problem import Problem


@dataclass
class Actor:
    """The engine's knowledge of one slot's actor."""

    running: bool = False
    """Whether its process or thread is there, and has loaded its kernels."""
    pid: int | None = None
    host: str | None = None
    restarts: int = 0


class Engine(Protocol):
    name: str
    board: Board
    actors: dict[int, Actor]
    """The actors by slot, the monitor included."""
    warnings: list[str]
    owns_server: bool
    edit_from: int | None
    """The `edit_from` of its jobs."""

    def expect(self, slots: int, job_bytes: int) -> int | None:
        """Return the bytes of memory that the actors will need here, if known. `start` checks that."""

    def start(self, problem: Problem, settings: Settings, stopping: Callable[[], bool]) -> None:
        """Launch the actors, without waiting for them. This may give up once `stopping` is true."""

    def tend(self) -> None:
        """Bring `actors` up to date, and bring back what has died. This may raise BoardUnavailable."""

    def replace(self, slot: int) -> None:
        """Give the slot a new actor. The old one has been fenced out."""

    def kill(self, slot: int, seconds: float = 0.0) -> None:
        """Kill the slot's actor. It is started again after that many seconds."""

    def pause(self, slot: int, seconds: float) -> None: ...

    def wake(self) -> None:
        """End every pause, and every wait of a killed actor."""

    def kill_server(self) -> None: ...

    def best(self) -> tuple[bytes, Assessment] | None:
        """Return the monitor's best snapshot with its epoch, if the monitor answers."""

    def close(self) -> None:
        """End and remove everything that this engine started."""
