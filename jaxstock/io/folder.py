"""Writing several files into a folder so that a failure leaves all of them or none.

The files are written to a staging folder, which one rename marks as complete. They are then moved
into place. If one cannot be, as when Excel has it open, the old ones are put back. After a crash,
whoever next opens the folder finishes the move.
"""

import contextlib
import filecmp
import os
import shutil
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

from jaxstock.core.errors import InputError, OutsideError
from jaxstock.io.lock import FolderBusy, locked

# Long enough for another save to end, though not for another command.
_WAIT_SECONDS = 20.0
# On Windows a virus scanner or a browser holds a file for a moment, which stops any move of it or
# of its folder. These are the codes for access denied, a sharing violation and a lock.
_HELD_ON_WINDOWS = (5, 32, 33)
_PAUSES_SECONDS = (0.01, 0.03, 0.1, 0.3, 0.6)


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


@contextlib.contextmanager
def sole_writer(folder: Path, wait: float = 0.0) -> Iterator[None]:
    """Keep every other writer out of a folder, and tidy up after any that was killed."""
    require_writable(folder)
    with contextlib.ExitStack() as stack:
        with explaining(folder):
            if stack.enter_context(locked(folder, wait)):
                _tidy(folder)
        yield


@contextlib.contextmanager
def explaining(folder: Path) -> Iterator[None]:
    """Turn a failure to write into one message."""
    try:
        yield
    except PermissionError as error:
        name = Path(error.filename2 or error.filename or "").name
        raise InputError(
            f"Cannot write to {folder}: {error.strerror} for {name or 'a file'}. Close any program "
            "that has it open, such as Excel, or name another folder. Nothing was replaced."
        ) from error
    except OSError as error:
        raise OutsideError(
            f"Cannot write to {folder}: {error.strerror or error}. Check the disk and its free "
            "space. Earlier results there are whole."
        ) from error


def finish_pending(folder: Path) -> None:
    """For a reader: let a move that is under way end, or finish one that was interrupted."""
    deadline = time.monotonic() + _WAIT_SECONDS
    while any(folder.glob(".complete-*")) and time.monotonic() < deadline:
        try:
            with locked(folder, wait=0.05):
                return _tidy(folder)
        except FolderBusy:
            continue
        except OSError:
            # The files that a reader needs move first, and it checks that they belong together.
            return


def write_files(folder: Path, files: Mapping[str, bytes], remove: Iterable[str] = ()) -> None:
    """Write the named files and remove the outdated ones, leaving all others alone.

    A name may lead into a subfolder, which is made if need be.
    """
    outdated = sorted(set(remove) - files.keys())
    with sole_writer(folder, _WAIT_SECONDS), explaining(folder):
        for name in files:
            if (folder / name).is_dir():
                raise InputError(
                    f"{folder / name} is a folder, where a file must go. Move it away."
                )
            for parent in (folder / parent for parent in Path(name).parents):
                if parent.is_file():
                    raise InputError(f"{parent} is a file, where a folder must go. Move it away.")
        _tidy(folder)
        inner = {folder / parent for name in files for parent in Path(name).parents}
        absent = sorted((path for path in inner if not path.exists()), reverse=True)
        mark = uuid.uuid4().hex[:12]
        new, old = folder / f".writing-{mark}", folder / f".writing-{mark}-old"
        try:
            _stage(new, files)
            _keep(old, folder, [*files, *outdated])
            complete = _renamed(new, f".complete-{mark}")
            try:
                for name in outdated:
                    if (folder / name).is_file():
                        _patiently(os.unlink, folder / name)
                _move_in(complete)
            except OSError:
                added = [name for name in files if not (old / name).exists()]
                # The old files become a complete set that sorts last, so a crash ends with them.
                undo = _renamed(old, f".complete-{mark}-old")
                _renamed(complete, new.name)
                for name in added:
                    if os.path.lexists(folder / name):
                        _patiently(os.unlink, folder / name)
                _move_in(undo, changed_only=True)
                for path in absent:
                    with contextlib.suppress(OSError):
                        path.rmdir()
                raise
        finally:
            for staging in (new, old):
                shutil.rmtree(staging, ignore_errors=True)


def _stage(staging: Path, files: Mapping[str, bytes]) -> None:
    # A plain folder, since on Windows files keep the owner-only permissions of a temporary one.
    staging.mkdir()
    for name, content in files.items():
        (staging / name).parent.mkdir(parents=True, exist_ok=True)
        with open(staging / name, "wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())


def _keep(staging: Path, folder: Path, names: list[str]) -> None:
    staging.mkdir()
    for name in names:
        file, kept = folder / name, staging / name
        # Where case does not matter, two names may be one file.
        if file.is_file() and not kept.exists():
            kept.parent.mkdir(parents=True, exist_ok=True)
            try:
                os.link(file, kept)
            except OSError:
                shutil.copy2(file, kept)


def _move_in(complete: Path, *, changed_only: bool = False) -> None:
    folder = complete.parent
    files = [Path(inner, name) for inner, _, names in os.walk(complete) for name in names]
    for file in sorted(files, key=lambda f: (f.suffix not in (".json", ".npz"), f)):
        target = folder / file.relative_to(complete)
        if target.parent != folder:
            # A template may write a folder of this name, and must not reach out through a link.
            if not target.parent.resolve().is_relative_to(folder.resolve()):
                continue
            target.parent.mkdir(parents=True, exist_ok=True)
        same = changed_only and target.is_file()
        if not (same and (file.samefile(target) or filecmp.cmp(file, target, shallow=False))):
            _patiently(os.replace, file, target)
    # A link to a file that is open cannot be removed on Windows, so that may have to wait.
    spent = _renamed(complete, f".writing-{uuid.uuid4().hex[:12]}")
    shutil.rmtree(spent, ignore_errors=True)


def _renamed(staging: Path, name: str) -> Path:
    _patiently(os.rename, staging, staging.with_name(name))
    return staging.with_name(name)


def _patiently(step: Callable[..., None], *paths: Path) -> None:
    for pause in _PAUSES_SECONDS:
        try:
            return step(*paths)
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _HELD_ON_WINDOWS:
                raise
        time.sleep(pause)
    step(*paths)


def _tidy(folder: Path) -> None:
    for complete in sorted(folder.glob(".complete-*")):
        _move_in(complete, changed_only=complete.name.endswith("-old"))
    for leftover in folder.glob(".writing-*"):
        shutil.rmtree(leftover, ignore_errors=True)
