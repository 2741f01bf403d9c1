"""C's preprocessor, giving tokens that know their file and line."""

import contextlib
import io
import posixpath
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import pcpp

from jaxstock.admb.template import limits
from jaxstock.admb.template.faults import Fault, Place
from jaxstock.admb.template.files import Files
from jaxstock.admb.template.parsing.sections import without_comments

# The library that these declare is built in.
_ADMB_HEADERS = ("admodel", "fvar", "df1b2fun", "contrib", "statslib", "qfclib", "ecolib")
_HEADERS = """
df1b2fnl adrndeff adstring cifstrem gdbprintlib admb_messages math cmath time ctime stdio
cstdio stdlib cstdlib string cstring strings iostream fstream sstream strstream iomanip ios ostream
istream vector algorithm limits climits float cfloat assert cassert ctype cctype fenv cfenv unistd
chrono numeric map list set stddef cstddef stdint cstdint utility iterator windows conio"""
_KNOWN_HEADERS = frozenset((*_ADMB_HEADERS, *_HEADERS.split()))
_PREDEFINED = (
    "__GNUC__ 12", "__cplusplus 201703L", "USE_ADMB_CONTRIBS 1", "_CONST const", "CONST const",
    "ADUNCONST(type,name) type& name = (type&) _##name;",
)  # fmt: skip
_TOKEN = re.compile(
    r""""(?:\\.|[^"\\\n])*+"|'(?:\\.|[^'\\\n])++'|\.?\d(?:[eEpP][-+]|[\w.])*|\w+"""
    r"|<<=|>>=|\.\.\.|::|->|\+\+|--|<<|>>|&&|\|\||[-+*/%&|^<>=!]=|\S"
)


class Token(NamedTuple):
    text: str
    place: Place


class Macros(pcpp.Preprocessor):
    """Macros last from one call of `expand` to the next."""

    def __init__(self, files: Files) -> None:
        super().__init__()
        self._files = files
        self._includes = self._expanded = 0
        self._place = Place("", 0)
        self._once: set[str] = set()
        for definition in _PREDEFINED:
            self.define(definition)

    def expand(self, text: str, file: str) -> Iterator[Token]:
        """The tokens of a text that has no comments."""
        self._place = Place(file, 1)
        try:
            # pcpp prints what it cannot evaluate, and also reports it to `on_error`.
            with contextlib.redirect_stderr(io.StringIO()):
                pieces = list(self._pieces(text, file))
        except Fault:
            raise
        except Exception as error:  # pcpp has no error of its own for a malformed directive.
            raise Fault("this macro or directive cannot be expanded.", self._place) from error
        for line, place in pieces:
            yield from (Token(word, place) for word in _TOKEN.findall(line))

    def _pieces(self, text: str, file: str) -> Iterator[tuple[str, Place]]:
        # pcpp is slow, so a line that cannot hold a macro passes through it as one word.
        lines = text.split("\n")
        names = {*self.macros, "__LINE__", *re.findall(r"#\s*define\s+(\w+)", text)}
        kept: dict[int, str] = {}
        depth, continued = 0, False
        for at, line in enumerate(lines):
            directive = continued or line.lstrip().startswith("#")
            continued = line.rstrip().endswith("\\")
            if directive and re.match(r'\s*#\s*include\s*(?:"[^"]*"|<[^>]*>)', line):
                kept[at + 1] = line
                names |= self._names_in(line, file)
            elif directive or continued:
                continue
            elif depth > 0 or not names.isdisjoint(re.findall(r"\w+", line)):
                brackets = _TOKEN.findall(line)
                depth = max(depth + brackets.count("(") - brackets.count(")"), 0)
            elif line.strip():
                kept[at + 1], lines[at] = line, "admb__line"
        words: list[str] = []
        place = Place(file, 1)
        for token in self.parsegen("\n".join(lines), file, file):
            if token.lineno != place.line or token.value == "admb__line":
                yield "".join(words), place
                words, place = [], Place(file, token.lineno)
                self._place = place
            if token.value != "admb__line":
                words.append(token.value)
            elif token.lineno not in kept:
                raise Fault("#include needs a file's name, in quotes or angle brackets.", place)
            elif (line := kept[token.lineno]).lstrip().startswith("#"):
                yield from self._included(line, place)
            else:
                yield line, place
        yield "".join(words), place

    def _header(self, line: str, file: str) -> tuple[str, str | None]:
        name = re.split(r'["<>]', line)[1].replace("\\", "/")
        stem, _, suffix = posixpath.basename(name).lower().partition(".")
        if stem in _ADMB_HEADERS and suffix in ("h", "hpp"):
            return name, ""
        for path in (posixpath.join(posixpath.dirname(file), name), name):
            if (text := self._files.read(path, limits.SOURCE_BYTES)) is not None:
                return posixpath.normpath(path), without_comments(text)
        return name, "" if stem in _KNOWN_HEADERS or name.startswith("sys/") else None

    def _names_in(self, line: str, file: str, seen: set[str] | None = None) -> set[str]:
        """The macros that an included file may define."""
        seen = set() if seen is None else seen
        name, text = self._header(line, file)
        if not text or name in seen or len(seen) > limits.INCLUDES:
            return set()
        seen.add(name)
        names = set(re.findall(r"#\s*define\s+(\w+)", text))
        for inner in re.findall(r'#\s*include\s*(?:"[^"\n]*"|<[^>\n]*>)', text):
            names |= self._names_in(inner, name, seen)
        return names

    def _included(self, line: str, place: Place) -> Iterator[tuple[str, Place]]:
        name, text = self._header(line, place.file)
        if text is None:
            raise Fault(f"the included file {name} is not beside the template.", place)
        self._includes += bool(text)
        if self._includes > limits.INCLUDES:
            raise Fault(f"a template may include at most {limits.INCLUDES} files.", place)
        if text and name not in self._once:
            if re.search(r"#\s*pragma\s+once", text):
                self._once.add(name)
            yield from self._pieces(text + "\n", name)

    def include(self, tokens: list[Any], line: list[Any]) -> Iterator[Any]:
        """Leave the file to `_included`, so that pcpp opens none."""
        line[0].value = "admb__line"
        yield line[0]

    def expand_macros(self, tokens: list[Any], *arguments: Any, **options: Any) -> Any:
        if arguments or options:
            self._expanded += 5 + sum(len(token.value) for token in tokens) // 4
        if self._expanded > limits.MACRO_TOKENS // 5:
            raise Fault("macros expand to more text than a template may have.", self._place)
        return super().expand_macros(tokens, *arguments, **options)

    def on_error(self, file: str, line: int, message: str) -> None:
        raise Fault(f"{message}.", Place(self._place.file, line))

    def on_directive_unknown(self, directive: Any, tokens: list[Any], *rest: Any) -> bool:
        if directive.value not in ("pragma", "warning", "line"):
            text = "".join(token.value for token in tokens).strip()
            raise Fault(f"#{directive.value} {text}", Place(self._place.file, directive.lineno))
        return True
