"""Writing several files into a folder so that a crash leaves all of them or none.

The files are written to a staging folder, which one rename marks as complete. They are then moved
into place. Whoever next opens the folder finishes a move that was interrupted.
"""

import contextlib
import os
import shutil
import tempfile
import uuid
from collections.abc import Mapping
from pathlib import Path

from jaxstock.core.errors import InputError


def finish_pending(folder: Path) -> None:
    """Move into place every set of files that was completely written."""
    for pending in sorted(folder.glob(".complete-*")):
        # Another process may be finishing the same set.
        with contextlib.suppress(FileNotFoundError):
            for file in pending.iterdir():
                os.replace(file, folder / file.name)
            pending.rmdir()


def require_writable(folder: Path) -> None:
    """Refuse a folder that cannot be written, before any long computation and without making it."""
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Name another folder."
        ) from error
    if not existing.is_dir():
        raise InputError(f"{existing} is a file, so results cannot go there. Name a folder.")
    if not os.access(existing, os.W_OK):
        raise InputError(f"{existing} is not writable. Name another folder.")


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write the named files, leaving the folder's other files alone."""
    require_writable(folder)
    for name in files:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name} is a folder, where a file must go. Move it away.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        finish_pending(folder)
        staging = Path(tempfile.mkdtemp(prefix=".writing-", dir=folder))
        try:
            for name, content in files.items():
                with open(staging / name, "wb") as stream:
                    stream.write(content)
                    stream.flush()
                    os.fsync(stream.fileno())
            staging.rename(folder / f".complete-{uuid.uuid4().hex}")
        finally:
            shutil.rmtree(staging, ignore_errors=True)
        finish_pending(folder)
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Close any program that has its files "
            "open, free some space, or name another folder."
        ) from error
