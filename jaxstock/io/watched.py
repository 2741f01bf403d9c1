"""Which files a fit rests on, and waiting until one of them is saved.

Python announces each file that it opens. Listening to that finds every input, whoever reads it: a
table, a template's include, or a module or file that the user's own code loads.
"""

import contextlib
import hashlib
import importlib.util
import os
import re
import sys
import sysconfig
import threading
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

# A new file of these kinds may be an optional table, or a template's starting values.
_INPUTS = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods", ".dat", ".pin")
_SCRATCH = re.compile(r"^[.~#]|(~|\.tmp|\.swp|\.bak)$|^(\d+|__pycache__)$", re.IGNORECASE)
_INSTALLED = re.compile(r"[\\/](site|dist)-packages([\\/]|$)|^/(proc|sys|dev)([/]|$)")
# A second save this soon after the first may leave the file's time as it was.
_CLOCK_GRAIN_SECONDS = 3
# How long a save must be quiet, the longest that is waited for that, and how often files are
# looked at anyway, for a network drive that announces nothing.
_QUIET_MS, _LONGEST_MS, _LOOK_MS = 5, 200, 250


class _Stamp(NamedTuple):
    """`status` is None until the file is old enough for its time and size to vouch for it."""

    status: tuple[int, ...] | None
    digest: bytes | None


class WatchedFiles:
    """Every file that was read while `reading`, but for installed code and what is `ignored`."""

    def __init__(self, ignored: Iterable[Path]) -> None:
        own_code = Path(__file__).parents[1]
        self._ignored = [own_code, Path(sysconfig.get_path("stdlib")), *map(Path.absolute, ignored)]
        self._stamps: dict[Path, _Stamp] = {}
        self._listings: dict[Path, set[str]] = {}
        self._written: set[Path] = set()
        self._earlier_modules = set(sys.modules)
        self._is_reading = self._is_writing = False
        self._in_hook = threading.local()
        self._events: Iterator[Any] | None = None
        self._watched_folders: list[Path] = []
        sys.addaudithook(self._hear)

    def __len__(self) -> int:
        return len(self._stamps)

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        """Note what is read. A file stays watched, since a failed fit may stop before it."""
        self._forget_edited_modules()
        self._stamps = {path: _stamp(path, old) for path, old in self._stamps.items()}
        self._listings = {folder: _names(folder) for folder in self._listings}
        self._is_reading = True
        try:
            with self.writing():
                yield
        finally:
            self._is_reading = False

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """What this process writes is no edit, even among the inputs."""
        self._is_writing = True
        try:
            yield
        finally:
            self._is_writing = False
            while self._written:
                path = self._written.pop()
                self._listings.get(path.parent, set()).add(path.name)
                if path in self._stamps:
                    self._stamps[path] = _stamp(path)

    def changed(self, any_new_file: bool = False) -> list[Path]:
        """The files whose content differs from what was read, and the new ones beside them."""
        found = []
        for path, old in self._stamps.items():
            new = _stamp(path, old)
            if new.digest == old.digest:
                self._stamps[path] = new
            else:
                found.append(path)
        for folder, known in self._listings.items():
            for name in sorted(_names(folder) - known):
                wanted = any_new_file or name.lower().endswith(_INPUTS)
                if wanted and not _SCRATCH.search(name) and folder / name not in self._stamps:
                    found.append(folder / name)
        return found

    def wait(self, any_new_file: bool) -> list[Path]:
        """Return what has changed, as soon as anything has."""
        from watchfiles import watch

        while True:
            folders = [folder for folder in self._listings if folder.is_dir()]
            if self._events is None or folders != self._watched_folders:
                self._watched_folders = folders
                self._events = watch(
                    *folders,
                    watch_filter=None,
                    recursive=False,
                    step=_QUIET_MS,
                    debounce=_LONGEST_MS,
                    rust_timeout=_LOOK_MS,
                    yield_on_timeout=True,
                )
            try:
                next(self._events)
            except (OSError, RuntimeError):
                # A folder has just gone, or the system has no watches left. Looking still works.
                self._events = None
                time.sleep(_LOOK_MS / 1000)
            if found := self.changed(any_new_file):
                return found

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if not self._is_writing or event not in ("open", "os.listdir", "os.rename"):
            return
        name = arguments[event == "os.rename"]
        if getattr(self._in_hook, "now", False) or not isinstance(name, str | bytes | os.PathLike):
            return
        self._in_hook.now = True
        try:
            self._note(event, Path(os.path.abspath(os.fsdecode(name))), arguments)
        finally:
            self._in_hook.now = False

    def _note(self, event: str, path: Path, arguments: tuple[Any, ...]) -> None:
        if event == "os.rename" or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)):
            self._written.add(path)
        elif self._is_reading and self._is_users(path):
            if event == "open":
                with contextlib.suppress(ValueError):
                    path = Path(importlib.util.source_from_cache(str(path)))
                if path not in self._stamps:
                    self._stamps[path] = _stamp(path)
            folder = path.parent if event == "open" else path
            if folder not in self._listings:
                self._listings[folder] = _names(folder)

    def _is_users(self, path: Path) -> bool:
        return not (_INSTALLED.search(str(path)) or any(map(path.is_relative_to, self._ignored)))

    def _forget_edited_modules(self) -> None:
        """Python imports a module once, so after an edit it would go on fitting the old code."""
        files = {
            name: Path(file)
            for name in set(sys.modules) - self._earlier_modules
            if isinstance(file := vars(sys.modules[name] or sys).get("__file__"), str)
            and not name.startswith("jaxstock.")
            and not _INSTALLED.search(file)
        }
        users = {name: path for name, path in files.items() if path in self._stamps}
        edited = set(users.values()) & set(self.changed() if users else ())
        for name in users if edited else ():
            del sys.modules[name]
        for path in edited:
            # Bytecode is checked by the second, which can miss a quick edit.
            with contextlib.suppress(OSError):
                os.unlink(importlib.util.cache_from_source(str(path)))


def _stamp(path: Path, old: _Stamp | None = None) -> _Stamp:
    try:
        now = path.stat()
        status = (now.st_mtime_ns, now.st_ctime_ns, now.st_size, now.st_ino)
        if old and old.status == status:
            return old
        if not path.is_file():
            return _Stamp(None, None)
        settled = time.time() - max(now.st_mtime, now.st_ctime) > _CLOCK_GRAIN_SECONDS
        with open(path, "rb") as stream:
            digest = hashlib.file_digest(stream, "sha256").digest()
        return _Stamp(status if settled else None, digest)
    except (OSError, ValueError):
        return _Stamp(None, None)


def _names(folder: Path) -> set[str]:
    try:
        with os.scandir(folder) as entries:
            return {entry.name for entry in entries}
    except (OSError, ValueError):
        return set()
