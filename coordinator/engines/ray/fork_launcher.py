"""What a local Ray runs in place of its worker script. It asks the fork server for the worker.

It then lives exactly as long as that worker does. If the server does not answer, it becomes an ordinary
worker. This script imports only the standard library, and nothing imports it.
"""

import json
import os
import socket
import sys


def main() -> None:
    command = [os.environ["EVENFLOW_WORKER_SCRIPT"], *sys.argv[1:]]
    request = json.dumps({"command": command, "environment": dict(os.environ), "folder": os.getcwd()})
    with socket.socket(socket.AF_UNIX) as server:
        try:
            server.connect(os.environ["EVENFLOW_FORK_SERVER"])
            socket.send_fds(server, [b"?"], [0, 1, 2])
            server.sendall(request.encode() + b"\n")
            forked = server.recv(1)
        except OSError:
            forked = b""
        if forked:
            server.recv(1)
            return
    os.execv(sys.executable, [sys.executable, *command])


if __name__ == "__main__":
    main()
