"""Making a new or renamed file survive a crash."""

import os
from pathlib import Path


def sync_folder(folder: Path) -> None:
    """Put a folder's list of files on disk. Syncing a file does not do that for its name."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
