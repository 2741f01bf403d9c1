"""A bundled model's example run, as files to start from: its tables and a commented run file."""

import json
import re
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxstock.compiling.inputs import Inputs
from jaxstock.core.model import Setting
from jaxstock.core.parameters import Parameter
from jaxstock.core.table import Table
from jaxstock.io import run_file
from jaxstock.io.setting_files import with_setting_files

_ABOUT = {
    "settings": "The other settings, at their defaults. Remove a # to change one.",
    "parameters": "The other parameters, as the model declares them for the example's data. Each "
    "takes start, lower, upper, phase, fixed, random, shared and prior.",
}


def example_files(name: str) -> dict[str, bytes]:
    """The example is the bundled run with the model's name, or else its first."""
    run_file.bundled_model(name)
    runs = run_file.bundled_runs()
    order = sorted(runs, key=lambda run: run != name)
    path = next(runs[run] for run in order if run_file.parse(runs[run])["model"] == name)
    data = path.parent / run_file.parse(path)["data"]
    files = {file.name: file.read_bytes() for file in sorted(data.iterdir()) if file.is_file()}
    inputs = with_setting_files(run_file.read_run(path), ())
    return {"run.toml": _commented(path, inputs).encode(), **files}


def _commented(path: Path, inputs: Inputs) -> str:
    top, *parts = re.split(r"^(?=\[)", path.read_text("utf-8"), flags=re.M)
    top = re.sub(r"^data = .*", 'data = "."', top, flags=re.M)
    top = top.replace("\nsimulated = true", "\nsimulated = true  # Remove this for your own data.")
    model = inputs.model
    opening = [
        *_comment(
            "Replace or remove each table beside this file, and review every value below: "
            "they suit the example's stock. Columns in brackets may be left out."
        ),
        *(line for pair in model.tables.items() for line in _comment(_described(*pair), "  ")),
    ]
    settings = {k: v for k, v in model.settings.items() if k not in inputs.settings}
    declared = inputs.parameters(inputs.data())
    others = {
        "settings": [line for pair in settings.items() for line in _setting(*pair)],
        "parameters": [_parameter(k, p) for k, p in declared.items() if k not in inputs.changes],
    }
    sections = {part.partition("\n")[0].strip("[] "): part.strip() for part in parts}
    for name, lines in others.items():
        if lines:
            given = sections.get(name, f"[{name}]")
            sections[name] = "\n".join([given, *_comment(_ABOUT[name]), *lines])
    return "\n\n".join(["\n".join(opening), top.strip(), *sections.values()]) + "\n"


def _comment(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(
        text, 100, initial_indent=f"# {indent}", subsequent_indent=f"# {indent * 2}"
    )


def _described(name: str, table: Table) -> str:
    columns = [k if column.default is None else f"[{k}]" for k, column in table.columns.items()]
    columns += ["further columns"] if table.others else []
    wide = table.wide or table.by_series
    text = f"{name}{' (optional)' if table.optional else ''}: {', '.join(columns)}"
    text += f"; or a column for each {wide[0]}" if wide else ""
    return text + (f"; or the Lowestoft file {table.lowestoft}" if table.lowestoft else "")


def _setting(name: str, declared: Any) -> Iterator[str]:
    setting = declared if isinstance(declared, Setting) else Setting(declared)
    notes = [" or ".join(map(json.dumps, setting.choices))] if setting.choices else []
    notes += ["not set"] if setting.default != setting.default else []
    notes += ["above 0"] if setting.positive else []
    notes += [f"at least {setting.minimum:g}"] if setting.minimum is not None else []
    notes += [f"at most {setting.maximum:g}"] if setting.maximum is not None else []
    if setting.default is None:
        yield f"# {name} is not set."
    else:
        yield f"# {name} = {_toml(setting.default)}" + (f"  # {', '.join(notes)}" if notes else "")


def _parameter(name: str, parameter: Parameter) -> str:
    fields: dict[str, Any] = {}
    for key in ("start", "lower", "upper", "phase"):
        values = np.unique(np.asarray(getattr(parameter, key), dtype=float))
        if values.size == 1 and np.isfinite(values[0]):
            fields[key] = int(values[0]) if key == "phase" else float(f"{values[0]:.6g}")
    if prior := parameter.prior:
        fields["prior"] = {prior.family: [float(f"{v:.6g}") for v in (prior.first, prior.second)]}
    count = f"  # {np.size(parameter.start)} values" if np.size(parameter.start) != 1 else ""
    return f"# {name} = {_toml(fields)}{count}"


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return repr(float(value)) if isinstance(value, float) else json.dumps(value)
