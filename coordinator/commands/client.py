"""Commands from another shell. They travel through the board, and the run's coordinator carries them out."""

import contextlib
import os
import time

from billboard import embedded
from billboard.address import redact_url
from billboard.board import BoardUnavailable
from billboard.codec import Record, seal, unseal
from billboard.redis_board import RedisBoard
from flowmodel.errors import InputError, quote

ABSENT_SECONDS = 3.0
"""A wiped board or a restarted server shows the run again well within this."""
ANSWER_SECONDS = 120.0
POLL_SECONDS = 0.01


def ask(name: str, redis_url: str | None, request: Record) -> Record:
    """Send a request to a live run and return the answer. It is sent again if the board loses it."""
    key, began = os.urandom(12).hex(), time.monotonic()
    seen, trouble, board = began, "", None
    while time.monotonic() - seen < ABSENT_SECONDS and time.monotonic() - began < ANSWER_SECONDS:
        if board is None and (url := redis_url or embedded.find(name)):
            board = RedisBoard(url, name)
        try:
            if board is not None and (answer := unseal(board.row("replies", key))):
                with contextlib.closing(board), contextlib.suppress(BoardUnavailable):
                    board.set_row("replies", key, None)
                if "error" in answer:
                    raise InputError(answer["error"])
                return answer
            if board is not None and board.name_is_held():
                seen = time.monotonic()
                board.set_row("requests", key, seal(request))
            trouble = ""
        except BoardUnavailable as error:
            trouble = f" ({error})"
        time.sleep(POLL_SECONDS)
    if time.monotonic() - began >= ANSWER_SECONDS:
        raise InputError(f"the run {quote(name)} does not answer; check whether its process is stopped")
    place = (
        f"on {redact_url(redis_url)}{trouble}; check the name and address"
        if redis_url
        else "here; check the name"
    )
    raise InputError(f"no run named {quote(name)} is live {place}, and pass the --redis that it was given")
