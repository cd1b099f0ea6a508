"""A helper process that ends what a run started, even if the run is killed outright.

It reads one JSON line for each process or folder put in its care. When its input closes, as it does however
the run ends, it kills those processes with their descendants and removes those folders. A process is known by
its id together with its start time, so an id that was used again is never touched.
"""

import contextlib
import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import psutil

WAIT_SECONDS = 10.0


def process_named(pid: int, born: float) -> psutil.Process | None:
    """Return the process with that id, if it is the one that started at that time."""
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(pid)
        # The start time is reckoned from the boot time, which moves a little when the clock is adjusted.
        if abs(process.create_time() - born) < 2:
            return process
    return None


class Cleaner:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", __file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            start_new_session=True,
            bufsize=0,
        )

    def track_process(self, pid: int) -> None:
        with contextlib.suppress(psutil.Error):
            self._tell({"pid": pid, "born": psutil.Process(pid).create_time()})

    def track_folder(self, folder: Path) -> None:
        self._tell({"folder": str(folder)})

    def close(self) -> None:
        """Have it clean up now, and wait until it has."""
        self._process.communicate()

    def _tell(self, item: dict[str, object]) -> None:
        assert self._process.stdin is not None
        with contextlib.suppress(BrokenPipeError):
            self._process.stdin.write(json.dumps(item).encode() + b"\n")


def _serve() -> None:
    processes, folders = list[psutil.Process](), list[str]()
    for line in sys.stdin:
        item = json.loads(line)
        if "folder" in item:
            folders.append(item["folder"])
        elif process := process_named(item["pid"], item["born"]):
            processes = [other for other in processes if _lives(other)] + [process]
    for process in list(processes):
        with contextlib.suppress(psutil.Error):
            processes += process.children(recursive=True)
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()
    deadline = time.monotonic() + WAIT_SECONDS
    while any(map(_lives, processes)) and time.monotonic() < deadline:
        time.sleep(0.01)
    for folder in folders:
        shutil.rmtree(folder, ignore_errors=True)


def _lives(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


if __name__ == "__main__":
    _serve()
