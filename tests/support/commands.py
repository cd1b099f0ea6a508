"""The real command line: in this process where that makes no difference, and otherwise in one of its own."""

import contextlib
import io
import json
import logging
import os
import signal
import subprocess
import sys
import textwrap
import uuid

import psutil
import pytest

from coordinator.commands.client import ask
from evenflow.cli import dispatch
from flowmodel.errors import InputError
from flowmodel.progress import log
from tests.support.waiting import until

COMMAND = (sys.executable, "-m", "evenflow")


def cli(*arguments, code=0, prefix=(), **options):
    """A command gets a process of its own if it may start Ray, or has a prefix or options of `subprocess`."""
    words = list(map(str, arguments))
    if prefix or any(options.values()) or words[0] in ("run", "demo"):
        done = subprocess.run([*prefix, *COMMAND, *words], capture_output=True, text=True, **options)
    else:
        done = _in_this_process(words)
    assert code in (None, done.returncode), done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def _in_this_process(words):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.ExitStack() as undo:
        for number in (signal.SIGINT, signal.SIGTERM):
            undo.callback(signal.signal, number, signal.getsignal(number))
        log.addHandler(handler := logging.StreamHandler(err))
        undo.callback(log.removeHandler, handler)
        with (
            contextlib.redirect_stdout(out),
            contextlib.redirect_stderr(err),
            pytest.raises(SystemExit) as end,
        ):
            dispatch(words)
    return subprocess.CompletedProcess(words, end.value.code, out.getvalue(), err.getvalue())


def cli_json(*arguments, **options):
    return json.loads(cli(*arguments, "--json", **options).stdout)


def marked_processes(mark):
    """The live processes that have the mark in their environment."""
    found = []
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            if process.environ().get("EVENFLOW_TEST_MARK") == mark:
                found.append(process)
    return found


class Background:
    """`evenflow run` in the background, and the commands that another shell would send it."""

    def __init__(self, *arguments, redis=None, prefix=(), env=None, ray=None):
        """With the value of the fixture `ray`, the run joins that Ray, and need not start one."""
        arguments, token = ((*arguments, "--ray", ray[0]), ray[1]) if ray else (arguments, {})
        self.name = f"test-{uuid.uuid4().hex[:8]}"
        self.latest = None
        self._redis = redis
        self._where = ["--redis", redis] if redis else []
        self._prefix, self._env, self._seen = prefix, env, set()
        self.process = subprocess.Popen(
            [*prefix, *COMMAND, "run", *map(str, arguments), "--name", self.name, *self._where],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            env=(env or os.environ) | token | {"EVENFLOW_TEST_MARK": self.name},
            start_new_session=True,
        )

    def send(self, command, *arguments, **options):
        return cli(
            command, self.name, *arguments, *self._where, prefix=self._prefix, env=self._env, **options
        )

    def status(self):
        """The run's status, or {} while it cannot be found."""
        assert self.process.poll() is None, self.process.communicate()
        if not self._prefix and (self._redis or not self._env):
            try:
                return ask(self.name, self._redis, {"command": "status"})
            except InputError:
                return {}
        command = [*self._prefix, *COMMAND, "status", self.name, "--json", *self._where]
        return json.loads(
            subprocess.run(command, capture_output=True, text=True, env=self._env).stdout or "{}"
        )

    def converged(self, also=lambda status: True, seconds=90):
        def ready():
            status = self.status()
            self.latest = status
            whole = status.get("state") == "converged" and all(actor["alive"] for actor in status["actors"])
            return whole and also(status) and status

        try:
            status = until(ready, seconds, 0.1)
        except AssertionError as error:
            raise AssertionError(f"{error}; the last status was {self.latest}") from None
        self.remember()
        return status

    def remember(self):
        self._seen.update(psutil.Process(self.process.pid).children(recursive=True))

    def finish(self, code):
        self.out, self.err = self.process.communicate(timeout=60)
        assert self.process.returncode == code, self.out + self.err
        assert "Traceback" not in self.err

    def leftovers(self):
        """Some processes overwrite their environment, so those once seen as descendants count too."""
        left = marked_processes(self.name)
        for process in self._seen:
            with contextlib.suppress(psutil.Error):
                left += [process] * (process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
        return left

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process.poll() is None:
            self.process.kill()
            self.process.communicate()


def python(code, *arguments, **options):
    """Run a script in a process of its own, and return what it prints."""
    command = [*options.pop("prefix", ()), sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
