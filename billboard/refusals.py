"""What a Redis error means for a run: an outage that may pass, or a refusal that will not."""

from redis import exceptions

from billboard.address import without_secrets
from billboard.board import BoardRefuses, BoardUnavailable

PASSING = ("BUSY", "LOADING", "MASTERDOWN", "MISCONF", "NOREPLICAS", "READONLY", "TRYAGAIN", "UNBLOCKED")
"""The codes of the server's errors that end without a change to the run's address or the user's rights."""
REMEDIES = {
    "OOM": "raise the server's maxmemory, or free some of its memory",
    "NOPERM": "let this user run scripts, and read and write the run's keys",
    "NOAUTH": "check the user and the password in the address",
    "READONLY": "the server is a replica, so give an address that leads to the primary",
    "CROSSSLOT": "use a single server, not Redis Cluster",
}
_CODES = {
    exceptions.OutOfMemoryError: "OOM",
    exceptions.NoPermissionError: "NOPERM",
    exceptions.AuthenticationError: "NOAUTH",
    exceptions.ReadOnlyError: "READONLY",
    exceptions.BusyLoadingError: "LOADING",
    exceptions.MasterDownError: "MASTERDOWN",
    exceptions.TryAgainError: "TRYAGAIN",
    exceptions.ClusterCrossSlotError: "CROSSSLOT",
}
"""redis-py takes these codes off the server's message."""


def code_of(error: Exception) -> str:
    """Return the word in capitals that names a server's error, or "" if it is not a known one."""
    known = (code for kind, code in _CODES.items() if isinstance(error, kind))
    words = str(error).replace("-", " ").split() if isinstance(error, exceptions.ResponseError) else []
    return next(known, "") or next((word for word in words if word in (*PASSING, *REMEDIES)), "")


def board_error(error: Exception, url: str) -> BoardUnavailable:
    """Return the error to raise, with the server's words and any known remedy, but no password."""
    code, text = code_of(error), without_secrets(str(error), url).partition(" script: ")[0].rstrip(". ")
    if not code and not isinstance(error, exceptions.ResponseError):
        return BoardUnavailable(text)
    words = text if code in text or code == "NOAUTH" else f"{code} {text}"
    message = f'the server says "{words}"' + (f"; {REMEDIES[code]}" if code in REMEDIES else "")
    return BoardUnavailable(message) if code in PASSING else BoardRefuses(message)
