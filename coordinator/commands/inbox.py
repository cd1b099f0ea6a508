"""The coordinator's end of the commands that `client` sends."""

import contextlib
import time
from collections import OrderedDict
from collections.abc import Callable

from billboard.board import Board, BoardUnavailable
from billboard.codec import Record, seal, unseal
from flowmodel.errors import InputError

REMEMBERED = 256
FAREWELL_SECONDS, POLL_SECONDS = 1.0, 0.02


class Inbox:
    def __init__(self, board: Board) -> None:
        self._board = board
        self._answers: OrderedDict[str, bytes] = OrderedDict()

    def serve(self, answer: Callable[[Record], Record | None]) -> None:
        """Answer every waiting request. One that comes twice is carried out once; with None it waits."""
        for key, data in self._board.rows("requests").items():
            if key not in self._answers and (request := unseal(data)):
                try:
                    if (reply := answer(request)) is None:
                        continue
                    self._answers[key] = seal(reply)
                except InputError as error:
                    self._answers[key] = seal({"error": str(error)})
            self._board.set_row("requests", key, None)
            if key in self._answers:
                self._board.set_row("replies", key, self._answers[key])
        while len(self._answers) > REMEMBERED:
            self._board.set_row("replies", self._answers.popitem(last=False)[0], None)

    def linger(self) -> None:
        """Give the latest client time to read: the answer to `stop` is on a board that is about to go."""
        deadline = time.monotonic() + FAREWELL_SECONDS
        with contextlib.suppress(BoardUnavailable):
            while self._unread() and time.monotonic() < deadline:
                time.sleep(POLL_SECONDS)

    def _unread(self) -> bool:
        return bool(self._answers) and bool(self._board.row("replies", next(reversed(self._answers))))
