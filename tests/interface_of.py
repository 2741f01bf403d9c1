"""Describes the public interface. `python tests/interface_of.py` prints it, for a new release."""

import importlib
import inspect
import json
import re
from pathlib import Path

import typer

import jaxstock as js
from jaxstock import cli


def documented(page):
    """The modules of the API page's tables, each with its names."""
    names, package = {}, None
    for line in page.read_text("utf-8").splitlines():
        if heading := re.match(r"\| Module of `(\S+)`", line):
            package = heading[1]
        elif package and line.startswith("| `"):
            modules, members = (re.findall(r"`(\w+)`", cell) for cell in line.split("|")[1:3])
            names |= {f"{package}.{module}": members for module in modules}
        elif not line.startswith("|"):
            package = None
    return names


def arguments(function):
    """Each as "name", "*name" if it is by keyword only, and then "=default"."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    marks = {"KEYWORD_ONLY": "*", "VAR_POSITIONAL": "...", "VAR_KEYWORD": "**"}
    return [
        marks.get(p.kind.name, "")
        + p.name
        + ("" if p.default is p.empty else "=" + re.sub(r"<.*>", "<>", repr(p.default)))
        for p in parameters
    ]


def members(path, value):
    # A function that JAX has wrapped is an object, and no routine.
    yield path, arguments(value) if callable(value) else []
    if inspect.isclass(value) and not issubclass(value, Exception):
        for name in dir(value):
            if not name.startswith("_"):
                member = getattr(value, name)
                yield f"{path}.{name}", arguments(member) if inspect.isfunction(member) else []
    elif isinstance(value, js.Model):
        yield f"{path} tables", [f"*{name}=" for name in value.tables or ()]
        yield f"{path} settings", [f"*{name}=" for name in value.settings or ()]


def flags(name):
    app = typer.Typer(add_completion=False)
    app.command()(importlib.import_module(f"jaxstock.cli.{name.replace('-', '_')}").command)
    for p in typer.main.get_command(app).params:
        default = "" if p.required else f"={p.default}"
        if p.param_type_name == "argument":
            yield f"argument{default}"
        else:
            yield from (f"*{flag}{default}" for flag in [*p.opts, *p.secondary_opts])


def describe(page):
    modules = {"jaxstock": js.__all__, "jaxstock.admb": js.admb.__all__, **documented(page)}
    if "distributions" in js.__all__:
        modules["jaxstock.distributions"] = js.distributions.__all__
    found = {f"command {name}": list(flags(name)) for name in cli._COMMANDS}
    for module, names in modules.items():
        for name in names:
            found.update(
                members(f"{module}.{name}", getattr(importlib.import_module(module), name))
            )
    return found


if __name__ == "__main__":
    entries = describe(Path("docs/api.md")).items()
    print("{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in entries) + "\n}")
