"""One writer to a folder, among processes and threads.

The operating system holds the lock, so a killed process leaves none behind.
"""

import contextlib
import os
import threading
from collections.abc import Iterator
from pathlib import Path

from jaxstock.core.errors import BatchError

LOCK_FILE = ".jaxstock.lock"
_held: set[tuple[int, str]] = set()


class FolderBusy(BatchError):
    """Another process or thread is writing to the folder."""


@contextlib.contextmanager
def locked(folder: Path, wait: float) -> Iterator[bool]:
    """Hold a folder, waiting so many seconds for it. Gives False if this thread held it already.

    A folder that was made only to be locked is removed again.
    """
    from filelock import FileLock, Timeout

    key = (threading.get_ident(), os.path.realpath(folder))
    if key in _held:
        yield False
        return
    absent = [path for path in (folder, *folder.parents) if not path.exists()]
    lock = FileLock(folder.absolute() / LOCK_FILE)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=wait)
        except Timeout:
            raise FolderBusy(
                f"{folder} is being written by another jaxstock command. Wait for that to end, or "
                "name another folder."
            ) from None
        _held.add(key)
        try:
            yield True
        finally:
            _held.discard(key)
            # Removing it while it is held makes anyone who has just opened it try again.
            with contextlib.suppress(OSError):
                os.unlink(lock.lock_file)
            lock.release()
    finally:
        for path in absent:
            with contextlib.suppress(OSError):
                path.rmdir()
