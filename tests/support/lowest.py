"""Prints each dependency at the lowest version that pyproject.toml allows, as requirements for pip."""

import tomllib
from pathlib import Path

if __name__ == "__main__":
    for dependency in tomllib.loads(Path("pyproject.toml").read_text())["project"]["dependencies"]:
        print(dependency.partition(",")[0].replace(">=", "=="))
