"""Reading a .rep file, which has whatever layout its author chose."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from jaxstock.admb.words import File, block_of, lines_of, not_a_number, number_or_none, numbers_of
from jaxstock.core.errors import InputError

_SEPARATOR = re.compile(r"[xX]{2,}|([^\W\d_])\1{2,}|[-=*_~+./\\<>|:]{2,}|[|:;,]")
# "Survey #1" and "Total # of fish" are labels, and 1.#INF is a number.
_COMMENT = re.compile(r"(?<=\s)#(?!\d|\s*of\b).*|(?<=\d)#.*")
_NUMBER = r"[+-]?(?:1\.#[A-Z]+\d*|(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?|(?:nan|inf)\b)"
# A name, = or :, and numbers. C++ writes no space before the next name unless told to.
_PAIR = re.compile(rf"([^=:]+)[=:]\s*((?:{_NUMBER})(?:,?\s+{_NUMBER})*)(?![\d.)\]:-])[\s,;]*")


@dataclass
class _Line:
    """A label with any numbers on its line, or with no label a row of numbers."""

    label: str | None
    numbers: list[float] = field(default_factory=list)
    is_comment: bool = False
    # For `name = value`, the whole line, which is the label if a table follows it.
    whole: str = ""
    # For numbers that are followed by words, the error unless the lines beside it are the same.
    doubt: InputError | None = None


def read_rep(path: File) -> dict[str, Any]:
    """Read a .rep file: each label, and the numbers after it. A repeat becomes "label (2)"."""
    lines = [part for line, text in lines_of(path) for part in _parts(text, path, line)]
    lines = _without_comments(lines)
    for at, part in enumerate(lines):
        if part.doubt and sum(bool(near.doubt) for near in lines[max(at - 1, 0) : at + 2]) < 2:
            raise part.doubt
    blocks: dict[str, list[list[float]]] = {}
    repeats: dict[str, int] = {}
    label = ""
    for line, after in zip(lines, [*lines[1:], _Line("")], strict=False):
        numbers = line.numbers
        if line.label is not None:
            stem = line.label
            if line.whole and len(numbers) == 1 < len(after.numbers) and after.label is None:
                stem, numbers = line.whole, []
            label = stem
            while label in blocks:
                repeats[stem] = repeats.get(stem, 1) + 1
                label = f"{stem} ({repeats[stem]})"
        blocks.setdefault(label, []).extend([numbers] if numbers else [])
    return {label: block_of(rows) for label, rows in blocks.items()}


def _parts(text: str, path: File, line: int) -> Iterator[_Line]:
    text = text.strip()
    first, *rest = text.split() or [""]
    named_numbers = len(first) > 1 and rest and None not in map(number_or_none, rest)
    is_comment = text.startswith("#") and not (named_numbers and first[1].isalpha())
    text = text.lstrip("#").strip() if is_comment else _COMMENT.sub("", text)
    words = [word for word in text.split() if not _SEPARATOR.fullmatch(word)]
    values = [number_or_none("nan" if word == "NA" else word) for word in words]
    numbers = [value for value in values if value is not None]
    label = " ".join(text.split()).strip("#$:= ")
    if not words:
        return
    if is_comment:
        yield _Line(label, is_comment=True)
    elif len(numbers) == len(values):
        yield _Line(None, numbers)
    elif values[0] is not None:
        count = values.index(None)
        doubt = not_a_number(words[count], path, line)
        # A lone word among numbers is a slip, but several may describe them.
        if len(words) - count < 2 or not words[count][0].isalpha() or values[count + 1] is not None:
            raise doubt
        yield _Line(" ".join(words[count:]), numbers[:count], doubt=doubt)
    elif pairs := _pairs(text):
        for name, given in pairs:
            found = numbers_of(given.replace(",", " ").split(), path, line)
            yield _Line(name, found, whole=label if len(pairs) == 1 else "")
    elif len(words) > 1 and len(numbers) == len(values) - 1:
        # Numbers may follow a one-word label on its own line.
        yield _Line(words[0].strip("#$:= "), numbers)
    else:
        yield _Line(label)


def _pairs(text: str) -> list[tuple[str, str]]:
    """Each `name = numbers` of a line that holds nothing else, but for a unit at its end."""
    pairs, end = [], 0
    while match := _PAIR.match(text, end):
        pairs.append((" ".join(match[1].split()).strip("$ "), match[2]))
        end = match.end()
    return [] if re.search(r"[\d=]", text[end:]) else pairs


def _without_comments(lines: list[_Line]) -> list[_Line]:
    """A # line is a label only just above numbers that have no other."""
    plain_labels = any(
        line.label is not None and not line.is_comment and (line.numbers or after.label is None)
        for line, after in zip(lines, lines[1:], strict=False)
    )
    several = sum(
        line.is_comment and after.label is None
        for line, after in zip(lines, lines[1:], strict=False)
    )
    kept: list[_Line] = []
    for line, after in zip(lines, [*lines[1:], _Line("")], strict=False):
        if line.is_comment:
            waiting = kept[-1].label if kept and not kept[-1].numbers else None
            # Where every label is written `# name`, words above one are a title.
            titled = several > 1 and not plain_labels and " " in (waiting or "")
            if after.label is not None or (waiting and not (titled and " " not in str(line.label))):
                continue
        kept.append(line)
    return kept
