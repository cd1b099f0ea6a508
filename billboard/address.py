"""Connects to a Redis URL, and shows one without its password."""

import contextlib
import re
from urllib.parse import unquote

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from flowmodel.errors import InputError, quote

CONNECT_SECONDS = 2.0
REPLY_SECONDS = 10.0

# A password may itself hold "@", "/" or "#", so it is taken to run to the last "@".
_SECRETS = (r"^(?:[^:/@]*://)?(?:[^:@]*:)?(.+)@", r"[?&][^=&]*password=([^&]+)")


def client_for(url: str) -> redis.Redis:
    """Return a client that never retries a command, since a repeated claim or commit would be a new one."""
    try:
        client: redis.Redis = redis.Redis.from_url(
            re.sub("^valkey(s?)://", r"redis\1://", url),
            retry=Retry(NoBackoff(), 0),
            socket_connect_timeout=CONNECT_SECONDS,
            socket_timeout=REPLY_SECONDS,
            protocol=2,
        )
        client.connection_pool.connection_class(**client.connection_pool.connection_kwargs)
    except (ValueError, TypeError, redis.RedisError):
        raise InputError(
            f"--redis {quote(redact_url(url), 200)} is not a Redis URL; write redis://HOST:PORT,"
            " rediss://HOST:PORT for TLS or unix:///PATH, and percent-encode any symbols in a password"
        ) from None
    return client


def redact_url(url: str) -> str:
    """Return the URL with every password replaced by stars."""
    for pattern in _SECRETS:
        url = re.sub(
            pattern, lambda m: m.string[m.start() : m.start(1)] + "***" + m.string[m.end(1) : m.end()], url
        )
    return url


def without_secrets(text: str, url: str) -> str:
    """Return a library's message, or a general one if it could hold part of a password.

    Stars in place of a short password would show where it occurs in ordinary words, and so give it away.
    """
    with contextlib.closing(client_for(url)) as client:
        understood = client.connection_pool.connection_kwargs.values()
    if any(unquote(secret) not in understood for pattern in _SECRETS for secret in re.findall(pattern, url)):
        return "no server answers at this address; percent-encode any symbols in its password"
    return text.partition(", with args beginning")[0]  # A server quotes a command that it does not know.
