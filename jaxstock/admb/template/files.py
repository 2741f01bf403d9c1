"""All that a template reads and writes. What it writes stays in memory until it is saved."""

import hashlib
import os
import stat
from collections.abc import Iterable
from pathlib import Path, PurePosixPath, PureWindowsPath

from jaxstock.admb.template import limits
from jaxstock.admb.template.faults import Fault
from jaxstock.core.errors import InputError, OutsideError
from jaxstock.core.limits import FILE_BYTES
from jaxstock.io.folder import explaining, write_files
from jaxstock.io.sources import with_unix_line_ends

_WIDE_MARKS = (b"\xff\xfe", b"\xfe\xff")
_WRITABLE = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


class Files:
    """A folder as a template sees it. `digests` has every file it looked for, "" if absent."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.digests: dict[str, str] = {}
        self.written: dict[str, list[str]] = {}
        self._appended: set[str] = set()
        self._bytes = 0

    def read(self, name: str, most: int = FILE_BYTES) -> str | None:
        """A file's text, with a character a byte as in C++, or None if there is no such file."""
        name = os.path.normpath(name.replace("\\", "/"))
        if name in self.written and name not in self._appended:
            return "".join(self.written[name])
        content = self.content(name, most)
        self.digests[name] = digest_of(content)
        if content is None:
            return "".join(self.written[name]) if name in self.written else None
        if content.startswith(_WIDE_MARKS):
            content = content.decode("utf-16", "replace").encode()
        text = content.removeprefix(b"\xef\xbb\xbf").decode("latin-1").removesuffix("\x1a")
        return with_unix_line_ends(text) + "".join(self.written.get(name, ()))

    def content(self, name: str, most: int = FILE_BYTES) -> bytes | None:
        try:
            path = self._found(name)
            if path is None:
                return None
            if path.stat().st_size > most:
                raise Fault(f"{name} is larger than the limit of {most:,} bytes.")
            return path.read_bytes()
        except OSError as error:
            raise Fault(f"{name} cannot be read: {error.strerror}.") from error

    def _found(self, name: str) -> Path | None:
        path = self.folder / _as_path(name)
        if os.path.isfile(path):
            return path
        # Most templates were written where the case of a file's name does not matter.
        others = sorted(path.parent.iterdir()) if os.path.isdir(path.parent) else []
        alike = [p for p in others if p.name.lower() == path.name.lower() and p.is_file()]
        return alike[0] if len(alike) == 1 else None

    def open(self, name: str, *, append: bool) -> list[str]:
        """The pieces of a file to write, which must lie inside the output folder."""
        plain = os.path.normpath(name.replace("\\", "/"))
        parts = PurePosixPath(plain.replace("\\", "/")).parts
        if PureWindowsPath(plain).anchor or not parts or ".." in parts or set(plain) & set("\0:"):
            raise Fault(f"a template writes only inside the output folder, and {name!r} is not.")
        if plain not in self.written and len(self.written) >= limits.WRITTEN_FILES:
            raise Fault(f"a template may write at most {limits.WRITTEN_FILES:,} files.")
        if not append:
            self._appended.discard(plain)
            self.written.setdefault(plain, []).clear()
        elif plain not in self.written:
            self._appended.add(plain)
        return self.written.setdefault(plain, [])

    def count(self, text: str) -> None:
        self._bytes += len(text)
        if self._bytes > limits.WRITTEN_BYTES:
            raise Fault(f"a template may write at most {limits.WRITTEN_BYTES:,} bytes.")

    def save(self, outdated: Iterable[str] = ()) -> None:
        """Put what was written on disk and remove the `outdated` files, all or nothing."""
        outdated = list(outdated)
        self.require_replaceable(outdated)
        folder, contents = self.folder.resolve(), dict[str, bytes]()
        try:
            for name, pieces in self.written.items():
                target, before = self._target(name), b""
                if name in self._appended and target in contents:
                    before = contents[target]
                elif name in self._appended and (folder / target).is_file():
                    with explaining(folder):
                        before = (folder / target).read_bytes()
                contents[target] = before + "".join(pieces).encode("latin-1", "replace")
            if contents or outdated:
                write_files(folder, contents, map(_as_path, outdated))
        except InputError as error:
            # No other folder can be named here, so a file that is held open is no bad input.
            if isinstance(cause := error.__cause__, PermissionError):
                name = Path(cause.filename2 or cause.filename or "a file").name
                raise _not_replaced(
                    folder / name, f"cannot be written: {cause.strerror}"
                ) from cause
            raise
        for name, pieces in self.written.items():
            pieces.clear()
            self._appended.add(name)

    def require_replaceable(self, others: Iterable[str] = ()) -> None:
        """Refuse if a file that was written, or one of the `others`, is read-only on disk."""
        for name in (*self.written, *others):
            path = self.folder / _as_path(name)
            # Renaming over a file takes no heed of its permissions, but on Windows.
            if os.path.isfile(path) and not (
                path.stat().st_mode & _WRITABLE and os.access(path, os.W_OK)
            ):
                raise _not_replaced(path, "is read-only")

    def _target(self, name: str) -> str:
        """Where a name leads within the folder, through any links."""
        folder = self.folder.resolve()
        path = (folder / _as_path(name)).resolve()
        if not path.is_relative_to(folder):
            raise Fault(f"{name} is a link out of the output folder, so it is not written.")
        return path.relative_to(folder).as_posix()


def _not_replaced(path: Path, why: str) -> OutsideError:
    return OutsideError(
        f"{path} {why}, so no file was replaced. Make it writable, and close any program that has "
        "it open."
    )


def digest_of(content: bytes | None) -> str:
    return "" if content is None else hashlib.sha256(content).hexdigest()


def as_text(name: str) -> str:
    """A name from outside the template, with a character a byte as inside it."""
    return os.fsencode(name).decode("latin-1")


def _as_path(name: str) -> str:
    return name.encode("latin-1", "replace").decode("utf-8", "surrogateescape")
