"""Drives the system's Firefox through its own protocol, Marionette. Playwright needs a patched build."""

import contextlib
import itertools
import json
import os
import shutil
import socket
import subprocess

import pytest

from tests.support.waiting import until

PREFERENCES = {"marionette.port": 0, "network.dns.disabled": True, "network.manage-offline-status": False}


@contextlib.contextmanager
def firefox(folder):
    """Yield a function that sends a command to a browser which is offline."""
    if not (binary := shutil.which("firefox-esr") or shutil.which("firefox")):
        pytest.skip("needs Firefox on the PATH")
    (folder / "user.js").write_text(
        "".join(f'user_pref("{key}", {json.dumps(value)});\n' for key, value in PREFERENCES.items())
    )
    browser = subprocess.Popen(
        [binary, "--headless", "--offline", "--marionette", "--no-remote", "--profile", folder],
        env=os.environ | {"HOME": str(folder)},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    try:
        port = until(lambda: (file := folder / "MarionetteActivePort").exists() and file.read_text())
        with socket.create_connection(("127.0.0.1", int(port)), 120) as line, line.makefile("rb") as stream:
            numbers = itertools.count()

            def receive():
                return json.loads(stream.read(int(b"".join(iter(lambda: stream.read(1) or b":", b":")))))

            def command(name, **parameters):
                text = json.dumps([0, next(numbers), name, parameters]).encode()
                line.sendall(b"%d:%s" % (len(text), text))
                *_, error, answer = receive()
                assert error is None, error
                return answer.get("value")

            receive()
            command("WebDriver:NewSession")
            yield command
    finally:
        browser.terminate()
        browser.wait()
