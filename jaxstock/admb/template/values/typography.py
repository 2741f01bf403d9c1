"""Numbers pasted into a data file from a document, with its own minus signs and spaces.

A template holds text as a character a byte, so these arrive as UTF-8 or as a Windows code page.
"""

import re

from jaxstock.admb.template.faults import Fault
from jaxstock.io.cells import MINUS_SIGNS

_PLAIN = MINUS_SIGNS | dict.fromkeys(map(ord, "\u200b\ufeff"), " ")
_NOT_ASCII = re.compile(r"(?<![^ \t\n\f\v])[!-~]*+[\x80-\xff][^ \t\n\f\v]*+")
_NUMBER = re.compile(r"[-+]?(?:\d++\.?\d*+|\.\d+)(?:[eE][-+]?\d+)?[,;]*", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:\s\d{3})+(?:[.,]\d*)?[,;]*")
_MOST_QUOTED = 40


def with_plain_numbers(text: str) -> str:
    """Only words that are wholly numbers change, so that names and titles stay as they are."""
    return text if text.isascii() else _NOT_ASCII.sub(lambda found: _plain(found[0]), text)


def require_ungrouped(word: str, place: str) -> None:
    if _is_grouped(word):
        raise Fault(
            f"{place} has {quoted(word)}, with a no-break space that may separate thousands or "
            "numbers. Remove it, or type a plain space"
        )


def require_plain(line: str, place: str) -> None:
    """Refuse what `with_plain_numbers` left in a line that should hold only numbers."""
    for word in _NOT_ASCII.findall(line):
        require_ungrouped(word, place)
        raise Fault(f"{place} has {quoted(word)} where a number should be")


def _is_grouped(word: str) -> bool:
    """Whether the no-break spaces in a word may separate thousands, as in French."""
    return not word.isascii() and bool(_GROUPED.fullmatch(_numeric_part(word).strip()))


def quoted(word: str) -> str:
    """A word as it was typed, for a message."""
    return repr(_decoded(word)[:_MOST_QUOTED])


def _plain(word: str) -> str:
    numbers = _numeric_part(word).split()
    if _is_grouped(word) or not all(map(_NUMBER.fullmatch, numbers)):
        return word
    comment = "".join(word.partition("#")[1:])
    return " ".join([*numbers, comment]).strip(" ")


def _numeric_part(word: str) -> str:
    return _decoded(word.partition("#")[0]).translate(_PLAIN)


def _decoded(word: str) -> str:
    content = word.encode("latin-1", "replace")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")
