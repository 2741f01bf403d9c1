"""Parsing C++ with tree-sitter.

C++ cannot be parsed without knowing which names are types, and tree-sitter guesses. So tokens are
first respelt to leave it no choice.
"""

import functools
import re
from typing import Any, NamedTuple

from jaxstock.admb.template import limits
from jaxstock.admb.template.faults import Fault, Place
from jaxstock.admb.template.files import Files
from jaxstock.admb.template.parsing.sections import Member, translate
from jaxstock.admb.template.values.types import NAMED

Syntax = Any
# Stands for a < that opens no template arguments.
LESS = "<=>"
_TEMPLATES = ("template", "vector", "numeric_limits", "static_cast", "const_cast", "map", "list",
              "set", "pair", "reinterpret_cast", "dynamic_cast")  # fmt: skip
_TYPE_WORDS = ("const", "unsigned", "signed", "struct", "std")
_LONGEST = 200
_OPERATOR_WORDS = {"and": "&&", "or": "||", "not": "!", "not_eq": "!="}


class Source(NamedTuple):
    """A parsed template. `places` has the origin of each row of the tree."""

    root: Syntax
    places: list[Place]
    members: list[Member]


def parse(files: Files, file: str) -> Source:
    from jaxstock.admb.template.parsing.macros import Macros

    text = files.read(file, limits.SOURCE_BYTES)
    if text is None:
        raise Fault(f"{files.folder / file}: there is no such template. Check its name and folder.")
    translation, macros = translate(text, file), Macros(files)
    tokens = [*macros.expand(translation.globals, file), *macros.expand(translation.model, file)]
    words = _respelt([token.text for token in tokens])
    rows: list[list[str]] = []
    places: list[Place] = []
    for word, (_, place) in zip(words, tokens, strict=True):
        if not places or place != places[-1]:
            rows.append([])
            places.append(place)
        rows[-1].append(word)
    root = _parser().parse("\n".join(map(" ".join, rows)).encode()).root_node
    if root.has_error:
        wrong = _first_error(root)
        row = min(wrong.start_point[0], len(rows) - 1)
        problem = f"`{wrong.type}` is missing in" if wrong.is_missing else "the C++ is not valid in"
        raise Fault(f"{problem} `{_tidy(' '.join(rows[row]))}`.", places[row])
    return Source(root, places, translation.members)


@functools.cache
def _parser() -> Any:
    import tree_sitter
    import tree_sitter_cpp

    return tree_sitter.Parser(tree_sitter.Language(tree_sitter_cpp.language()))


def _respelt(words: list[str]) -> list[str]:
    types, templates = {*NAMED, *_TYPE_WORDS}, set(_TEMPLATES)
    for at, word in enumerate(words[:-1]):
        if word in ("class", "typename", "struct"):
            types.add(words[at + 1])
        elif word in ("typedef", "template"):
            ahead, end = words[at : at + 60], ";" if word == "typedef" else "("
            if end in ahead:
                (types if word == "typedef" else templates).add(ahead[ahead.index(end) - 1])
    spelt, opened = [_OPERATOR_WORDS.get(word, word) for word in words], []
    for at, word in enumerate(words):
        before = words[at - 1]
        if word == "<" and before != "operator":
            is_template = before in templates and (before == "template" or words[at + 1] in types)
            spelt[at] = "<" if is_template else LESS
        elif word in ("long", "short", "unsigned") and words[at + 1 : at + 2] == ["("]:
            spelt[at] = "int"
        elif word == "0" and words[at - 2 : at] == [")", "="]:
            # v(i) = 0 would be a pure virtual function.
            spelt[at] = "( 0 )"
        elif before in (")", "else") and word in NAMED and ";" in words[at : at + _LONGEST]:
            # tree-sitter takes no declaration as the whole body of an if or a loop.
            if words[at + 1].isidentifier():
                spelt[at], spelt[words.index(";", at)] = f"{{ {word}", "; }"
        elif word == "(":
            opened.append(at)
        elif word == ")" and opened:
            begin = opened.pop()
            lead, first = words[begin - 1], words[begin + 1]
            groups = lead in ("return", "else") or not (lead.isidentifier() or lead in ")]")
            # (a) - b would be a cast if `a` were a type, and (+a) - b cannot be.
            doubtful = words[at + 1 : at + 2] in (["-"], ["+"], ["*"], ["&"], ["("], ["&&"])
            if groups and doubtful and first.isidentifier() and first not in types:
                spelt[begin] = "( +"
    return spelt


def _first_error(node: Syntax) -> Syntax:
    while faulty := [child for child in node.children if child.has_error or child.is_missing]:
        node = faulty[0]
    return node


def text(node: Syntax) -> str:
    return node.text.decode()


def shown(node: Syntax) -> str:
    """A node's code, for a message."""
    return _tidy(node.text[:400].decode(errors="ignore").partition("\n")[0])


def _tidy(code: str) -> str:
    code = code.replace(LESS, "<").replace("( +", "(").rstrip("; ")
    code = re.sub(r"(?<=[\w)\]]) (?=[(\[.])|(?<=[(\[.]) | (?=[)\],;])", "", code)
    return code if len(code) <= 100 else f"{code[:97]}..."


def field(node: Syntax, name: str) -> Syntax:
    return node.child_by_field_name(name)


def as_arguments(code: str) -> list[Syntax]:
    """Code read again as expressions, where tree-sitter took it for a declaration."""
    root = _parser().parse(f"int a = 1 + f({code});".encode()).root_node
    if root.has_error:
        raise Fault(f"`{_tidy(code)}` is not valid C++, or has a type that is not supported.")
    value = field(field(root.named_children[0], "declarator"), "value")
    return field(field(value, "right"), "arguments").named_children
