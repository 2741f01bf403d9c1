"""All that a template reads and writes. What it writes stays in memory until it is saved."""

import hashlib
import os
from pathlib import Path, PurePosixPath, PureWindowsPath

from jaxstock.admb.template import limits
from jaxstock.admb.template.faults import Fault
from jaxstock.core.limits import FILE_BYTES

_WIDE_MARKS = (b"\xff\xfe", b"\xfe\xff")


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
        return text.replace("\r\n", "\n").replace("\r", "\n") + "".join(self.written.get(name, ()))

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

    def save(self) -> None:
        """Put what was written on disk."""
        folder = self.folder.resolve()
        for name, pieces in self.written.items():
            path = (folder / _as_path(name)).resolve()
            if not path.is_relative_to(folder):
                raise Fault(f"{name} is a link out of the output folder, so it is not written.")
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                with path.open("ab" if name in self._appended else "wb") as stream:
                    stream.write("".join(pieces).encode("latin-1", "replace"))
            except OSError as error:
                raise Fault(f"{path} cannot be written: {error.strerror}.") from error
            pieces.clear()
            self._appended.add(name)


def digest_of(content: bytes | None) -> str:
    return "" if content is None else hashlib.sha256(content).hexdigest()


def as_text(name: str) -> str:
    """A name from outside the template, with a character a byte as inside it."""
    return os.fsencode(name).decode("latin-1")


def _as_path(name: str) -> str:
    return name.encode("latin-1", "replace").decode("utf-8", "surrogateescape")
