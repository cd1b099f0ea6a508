"""The coordinator's end of the commands that `remote` sends."""

from collections import OrderedDict
from collections.abc import Callable

from billboard.board import Board
from billboard.codec import Record, seal, unseal
from flowmodel.errors import InputError

REMEMBERED = 256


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

    def unread(self) -> bool:
        """Whether the latest answer is still waiting for its asker."""
        return bool(self._answers) and bool(self._board.row("replies", next(reversed(self._answers))))
