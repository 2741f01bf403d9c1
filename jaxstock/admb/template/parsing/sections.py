"""Rewriting a template's sections as C++, line for line.

Each section becomes a function, and each of ADMB's declarations a call of `DECLARE`.
"""

import re
from typing import NamedTuple

from jaxstock.admb.template.faults import Fault, Place, unsupported
from jaxstock.core.errors import unknown

DECLARE, INITIALISE, SECTION = "admb__declare", "admb__initialise", "admb__section_"
# Functions after this line belong to the model, and see its data and parameters.
MEMBERS = "admb__members"

_CODE = ("PRELIMINARY_CALCS", "BETWEEN_PHASES", "PROCEDURE", "REPORT", "FINAL", "TOP_OF_MAIN")
_SECTIONS = ("DATA", "INITIALIZATION", "PARAMETER", "GLOBALS", "RUNTIME", *_CODE)
_HEADING = re.compile(r"\s*(?:([A-Z_]+)_SECTION|((?:[A-Z_]+_)?FUNCTION(?:_DECLARATION)?))\b")
_COMMENT = re.compile(
    r""""(?:\\.|[^"\\\n])*+"|'(?:\\.|[^'\\\n])'|//[^\n]*|/\*.*?(?:\*/|\Z)""", re.S
)
_BEGIN = re.compile(r"\s*LOC(?:AL)?_CALC(?:ULATION)?S\b")
_END = re.compile(r"\s*END_CALC(?:ULATION)?S\b")
_DECLARATION = re.compile(r"[\s;]*(\w+)\s+([A-Za-z_]\w*)\s*")


class Member(NamedTuple):
    """A variable that the DATA_SECTION or the PARAMETER_SECTION declares."""

    name: str
    keyword: str
    section: str
    place: Place


class Translation(NamedTuple):
    """Two texts with the template's own line numbers: its globals, and all the rest."""

    globals: str
    model: str
    members: list[Member]


def without_comments(text: str) -> str:
    def blank(match: re.Match[str]) -> str:
        return " " + "\n" * match[0].count("\n") if match[0][0] == "/" else match[0]

    return _COMMENT.sub(blank, text)


def translate(text: str, file: str) -> Translation:
    lines = without_comments(text).split("\n")
    headings = [(at, found) for at, line in enumerate(lines) if (found := _HEADING.match(line))]
    for at, line in enumerate(lines[: headings[0][0] if headings else None]):
        if line.strip():
            raise Fault("this comes before the first section.", Place(file, at + 1))
    outside, inside = [""] * len(lines), [""] * len(lines)
    members: list[Member] = []
    seen, opening = set(), f"int {MEMBERS}; "
    for (begin, heading), (end, _) in zip(
        headings, [*headings[1:], (len(lines), None)], strict=False
    ):
        place = Place(file, begin + 1)
        body = [lines[begin][heading.end() :], *lines[begin + 1 : end]]
        name = (heading[1] or "").replace("CALCULATIONS", "CALCS")
        if name and name not in _SECTIONS:
            known = [f"{section}_SECTION" for section in _SECTIONS]
            raise Fault(str(unknown("section", f"{name}_SECTION", known)), place)
        if name in seen and name not in ("", "GLOBALS", "RUNTIME"):
            raise Fault(f"there is a second {name}_SECTION.", place)
        seen.add(name)
        if name == "GLOBALS":
            outside[begin:end] = body
        elif name != "RUNTIME" and heading[2] != "FUNCTION_DECLARATION":
            code = _section(name, body, place, members) if name else _function(heading, body, place)
            inside[begin:end] = [opening + code[0], *code[1:]]
            opening = "} "
    for name in ("DATA", "PARAMETER", "PROCEDURE"):
        if name not in seen:
            raise Fault(f"{file} has no {name}_SECTION, which every ADMB template needs.")
    return Translation("\n".join(outside) + "\n", "\n".join(inside) + "\n}\n", members)


def _section(name: str, body: list[str], place: Place, members: list[Member]) -> list[str]:
    if name in ("DATA", "PARAMETER"):
        body = _declarations(name, body, place, members)
    elif name == "INITIALIZATION":
        body = [_initial(line, Place(place.file, place.line + at)) for at, line in enumerate(body)]
    return [f"void {SECTION}{name}() {{ {body[0]}", *body[1:]]


def _function(heading: re.Match[str], body: list[str], place: Place) -> list[str]:
    if heading[2] not in ("FUNCTION", "SEPARABLE_FUNCTION"):
        raise unsupported(heading[2], place)
    words = body[0].partition("(")[0].replace(";", " ").split()
    if not words:
        raise Fault("this FUNCTION has no name.", place)
    result = "void " if len(words) == 1 else ""
    if "(" not in body[0]:
        brace = "{" * body[0].count("{")
        name = " ".join(words).replace("{", "").strip()
        return [f"{'' if ' ' in name else 'void '}{name}() {{ {brace}", *body[1:]]
    text = "\n".join(body)
    end = _closing(text, text.index("("), place)
    return f"{result}{text[:end]} {{ {text[end:]}".split("\n")


def _closing(text: str, opening: int, place: Place) -> int:
    """The position after the bracket that closes the one at `opening`."""
    depth = 0
    for bracket in re.compile(r"[()]").finditer(text, opening):
        depth += 1 if bracket[0] == "(" else -1
        if depth == 0:
            return bracket.end()
    raise Fault("a bracket is opened here and never closed.", place)


def _declarations(section: str, body: list[str], first: Place, members: list[Member]) -> list[str]:
    lines, in_code = [], False
    for at, line in enumerate(body):
        place = Place(first.file, first.line + at)
        if marker := (_END if in_code else _BEGIN).match(line):
            line, in_code = line[marker.end() :], not in_code
        if in_code or line.lstrip().startswith("#"):
            lines.append(line)
            continue
        declared, _, code = line.partition("!!")
        if code.startswith("CLASS"):
            declared, code = f"{declared} {code.removeprefix('CLASS')}", ""
        calls = ""
        while declared.strip(" \t;\f\v"):
            found = _DECLARATION.match(declared)
            if not found:
                raise Fault(
                    f"`{declared.strip()[:60]}` is not a declaration. C++ in the {section}_SECTION "
                    "goes after !!, or between LOCAL_CALCS and END_CALCS.",
                    place,
                )
            end, arguments = found.end(), ""
            if declared[end : end + 1] == "(":
                end = _closing(declared, end, place)
                arguments = declared[found.end() + 1 : end - 1].strip()
            calls += f"{DECLARE}({len(members)}{', ' * bool(arguments)}{arguments}); "
            members.append(Member(found[2], found[1], section, place))
            declared = declared[end:]
        lines.append(calls + code.removeprefix("USER_CODE"))
    return lines


def _initial(line: str, place: Place) -> str:
    words = line.replace(";", " ").split(maxsplit=1)
    if not words:
        return ""
    if len(words) != 2 or not words[0].isidentifier():
        raise Fault("a line of the INITIALIZATION_SECTION is a name and a value.", place)
    return f'{INITIALISE}("{words[0]}", {words[1]});'
