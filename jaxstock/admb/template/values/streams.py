"""C++'s streams, with ADMB's rules for data files and for printing arrays."""

import math
import re
from collections.abc import Callable
from typing import Any

from jaxstock.admb.template import limits
from jaxstock.admb.template.faults import Fault, unsupported
from jaxstock.admb.template.files import Files
from jaxstock.admb.template.values.arrays import Array
from jaxstock.admb.template.values.typography import quoted, require_ungrouped, with_plain_numbers

# GCC's values, since a template may print or combine them.
FLAGS = {
    "dec": 2, "fixed": 4, "left": 32, "right": 128, "scientific": 256, "showpoint": 1024,
    "showpos": 2048, "floatfield": 260, "adjustfield": 176,
}  # fmt: skip
MODES = {"app": 1, "ate": 2, "binary": 4, "in": 8, "out": 16, "trunc": 32}
_WORD = re.compile(r"[ \t\n\f\v]*+([^ \t\n\f\v]+)")
_DATUM = re.compile(r"(?:[ \t\n\f\v]++|#[^\n]*+)*+([^ \t\n\f\v]+)")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[-+]?(?:inf|nan)", re.I)
_AFTER_NUMBER = re.compile(r"[,;]*(?:$|#|//)")
_WIDEST = 1_000


class Stream:
    """A file, the console or a string. `kind` is its C++ class."""

    def __init__(self, kind: str, files: Files, sink: Callable[[str], Any] | None = None) -> None:
        self.kind, self.name, self._files = kind, kind, files
        self.precision, self.width, self.flags, self.fill = 6, 0, 0, " "
        self.text, self.position = "", 0
        self.failed = self.ended = False
        self.is_open = sink is not None or "string" in kind
        self._sink = self._extend if "string" in kind else sink

    def __bool__(self) -> bool:
        return not self.failed

    def open(self, name: str, mode: int = 0) -> "Stream":
        if self.kind in ("uostream", "uistream"):
            raise unsupported(f"A binary file, {self.kind},")
        self.name, self.position, self.ended = name, 0, False
        if "string" in self.kind:
            self.text = name
        elif "if" in self.kind or (self.kind == "fstream" and mode == MODES["in"]):
            text = self._files.read(name)
            self.text, self.failed = with_plain_numbers(text or ""), text is None
        else:
            self._sink = self._files.open(name, append=bool(mode & MODES["app"])).append
        self.is_open = not self.failed
        return self

    def close(self) -> None:
        self.is_open, self._sink = False, None

    def _extend(self, text: str) -> None:
        self.text = limited(self.text + text)

    def put(self, text: str) -> None:
        if self._sink:
            self._files.count(text)
            self._sink(text)

    def write(self, value: Any) -> None:
        if callable(value):
            value(self)
            return
        if self._sink:
            self.put(self._formatted(value))
        self.width = 0

    def _formatted(self, value: Any) -> str:
        if value.__class__ is Array:
            parts = list(map(self._formatted, value.values()))
            if value.rank > 1 or (parts and isinstance(value.at(value.low), str)):
                return "\n".join(parts) + "\n" * (value.rank == 1)
            return " " + " ".join(parts) if parts else ""
        if isinstance(value, float):
            text = self._real(value)
        else:
            text = str(int(value)) if isinstance(value, int) else value
        if not isinstance(text, str):
            raise Fault("this cannot be printed.")
        pad = text.ljust if self.flags & FLAGS["left"] else text.rjust
        return pad(min(self.width, _WIDEST), self.fill)

    def _real(self, value: float) -> str:
        style = {FLAGS["fixed"]: "f", FLAGS["scientific"]: "e"}.get(
            self.flags & FLAGS["floatfield"], "g"
        )
        sign = "+" if self.flags & FLAGS["showpos"] else ""
        point = "#" if self.flags & FLAGS["showpoint"] else ""
        digits = min(self.precision, _WIDEST) if self.precision >= 0 else 6
        return f"{value:{sign}{point}.{digits}{style}}"

    def word(self) -> str | None:
        """The next word. In ADMB's own files, one that begins with # begins a comment."""
        pattern = _DATUM if self.kind == "cifstream" else _WORD
        found = None if self.failed else pattern.match(self.text, self.position)
        if not found:
            self.failed = self.ended = True
            return None
        self.position = found.end()
        self.ended = self.position == len(self.text)
        return found[1]

    def line(self, ending: str = "\n") -> str | None:
        if self.failed or self.position >= len(self.text):
            self.failed = self.ended = True
            return None
        end = self.text.find(ending, self.position)
        self.ended = end < 0
        begin, end = self.position, len(self.text) if end < 0 else end
        self.position = end + 1
        return self.text[begin:end]

    def read(self, base: str) -> Any:
        """The next value of a base type, or None if there is none."""
        word = self.word()
        if word is None or base in ("text", "char"):
            return word
        if not word.isascii():
            require_ungrouped(word, self.place())
        found = _NUMBER.match(word)
        if self.kind == "cifstream" and (not found or not _AFTER_NUMBER.match(word, found.end())):
            raise Fault(f"{self.place()} has {quoted(word)} where a number should be")
        if not found:
            self.failed = True
            return None
        if base in ("double", "variable"):
            if self.kind != "cifstream":
                self.position -= len(word) - found.end()
            return float(found[0])
        # C++ stops at the first character that is not a digit, so 1e3 would be one.
        digits = re.match(r"[-+]?\d{0,18}", word)[0]  # type: ignore[index]
        number = int(digits) if digits.strip("+-") else 0
        if self.kind != "cifstream":
            self.position -= len(word) - len(digits)
        elif not math.isfinite(float(found[0])) or number != int(float(found[0])):
            raise Fault(f"{self.place()} has {quoted(word)}, which ADMB would misread as {number}")
        return number

    def place(self) -> str:
        return f"line {self.text.count(chr(10), 0, self.position) + 1} of {self.name}"

    def remaining(self) -> list[str]:
        words, position = [], self.position
        while found := _DATUM.match(self.text, position):
            words.append(found[1])
            position = found.end()
        return words


def limited(text: str) -> str:
    if len(text) > limits.TEXT_LENGTH:
        raise Fault(f"this text is longer than the limit of {limits.TEXT_LENGTH:,} characters.")
    return text


def setter(name: str, value: Any) -> Callable[[Stream], None]:
    """A manipulator, such as `setw(8)`."""
    return lambda stream: setattr(stream, name, value)


def flag_setter(flags: int, cleared: int = 0) -> Callable[[Stream], None]:
    return lambda stream: setattr(stream, "flags", stream.flags & ~cleared | flags)
