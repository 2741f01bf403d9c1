"""Run files: which model, which data, and what to change about them."""

import contextlib
import hashlib
import importlib
import os
import sys
import tomllib
import traceback
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from jaxstock.core import settings
from jaxstock.core.errors import InputError, unknown
from jaxstock.core.model import Model, Setting
from jaxstock.core.priors import Prior
from jaxstock.core.problem import Inputs
from jaxstock.io.sources import decode, read_bytes
from jaxstock.io.tables import no_rows, read_table, simplified

MODEL_MODULE_PREFIX = "_jaxstock_model_"
OPTIONS = {
    "minimiser": Setting("auto", choices=("auto", "bfgs", "lbfgs")),
    "hessian": Setting("differences", choices=("differences", "exact")),
    "most_evaluations": Setting(20_000, minimum=1),
}
_KEYS = {
    "model": str,
    "data": str,
    "title": str,
    "simulated": bool,
    "settings": dict,
    "parameters": dict,
    "tables": dict,
    "options": dict,
}
_TABLE_KEYS = {"file": str, "sheet": str, "decimal": str, "encoding": str, "columns": dict}
_TYPE_WORDS = {str: "text in quotes", bool: "true or false", dict: "a table of keys"}
_PARAMETER_KEYS = ("start", "lower", "upper", "phase", "fixed", "random", "prior")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")


def package_folder(name: str) -> Path:
    return Path(importlib.import_module(f"jaxstock.{name}").__path__[0])


def bundled_runs() -> dict[str, Path]:
    return {
        path.stem: path
        for path in sorted(package_folder("phases").glob("*.toml"), key=lambda p: p.stem)
    }


def bundled_model(name: str) -> Model:
    known = importlib.import_module("jaxstock.models").MODELS
    if name not in known:
        raise InputError(f"{unknown('model', name, known)} A model of your own is a .py file.")
    return importlib.import_module(f"jaxstock.models.{known[name]}").model


@contextlib.contextmanager
def blaming(path: object) -> Iterator[None]:
    """Put a file's name before any input error that does not begin with a place of its own."""
    try:
        yield
    except InputError as error:
        if path is None or ", line " in str(error) or str(error).startswith(str(path)):
            raise
        raise InputError(f"{path}: {error}") from error


def find_run(run: str | os.PathLike[str]) -> Path:
    """A run file by its path, or a bundled one by its name."""
    path = Path(run)
    if path.is_file():
        return path
    if str(run) in bundled_runs():
        return bundled_runs()[str(run)]
    if (path / "run.toml").is_file():
        return path / "run.toml"
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"{path}: there is no such run file. Check its name and folder.")
    raise unknown("run file or bundled run", run, bundled_runs())


def parse(path: Path) -> dict[str, Any]:
    """A run file's keys, checked for spelling and type."""
    try:
        run = tomllib.loads(decode(read_bytes(path), path).replace("\xa0", " "))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Text needs straight quotes, numbers a decimal "
            "point, and Windows paths forward slashes."
        ) from error
    _check_keys(run, _KEYS, "")
    if "model" not in run:
        raise InputError(f'{path} names no model. Add a first line such as model = "length".')
    return run


def _check_keys(given: Any, known: Mapping[str, type], section: str) -> None:
    if not isinstance(given, dict):
        raise InputError(f"{section.rstrip('.')} must be {_TYPE_WORDS[dict]}.")
    for key, value in given.items():
        if key not in known:
            raise unknown("key", section + key, [section + name for name in known])
        if not isinstance(value, known[key]):
            raise InputError(f"{section}{key} must be {_TYPE_WORDS[known[key]]}, not {value!r}.")


def read_run(path: Path) -> Inputs:
    """Load a run file's model and tables."""
    run = parse(path)
    files = [path]
    if run["model"].endswith(".py"):
        files.append(_beside(path, run["model"]))
        model = _load_model(files[-1])
    else:
        model = bundled_model(run["model"])
    source = _beside(path, run["data"]) if "data" in run else None
    if source is None and model.tables:
        source = path.parent
    tables, read = read_tables(model, source, run.get("tables", {}))
    title = run.get("title", f"{path.resolve().parent.name}/{path.name}")
    if run.get("simulated") and "simulated" not in title.casefold():
        title += " (simulated data)"
    return Inputs(
        model,
        tables,
        run.get("settings", {}),
        {name: parameter_changes(name, given) for name, given in run.get("parameters", {}).items()},
        title,
        {file.name: hashlib.sha256(read_bytes(file)).hexdigest() for file in files + read},
        **settings.resolve(OPTIONS, run.get("options", {}), "option"),
    )


def _beside(path: Path, relative: str) -> Path:
    return path.parent / Path(relative.replace("\\", "/")).expanduser()


def parameter_changes(name: str, given: Any) -> dict[str, Any]:
    """One entry of [parameters], checked. A bare value is a start."""
    changes = dict(given) if isinstance(given, Mapping) else {"start": given}
    for key, value in changes.items():
        place = f"parameters.{name}.{key}"
        if key not in _PARAMETER_KEYS:
            raise unknown("key", key, _PARAMETER_KEYS, f"parameter '{name}'")
        if key in ("fixed", "random"):
            if not isinstance(value, bool):
                raise InputError(f"{place} must be true or false, not {value!r}.")
        elif key != "prior":
            if not _all_numbers(value):
                raise InputError(f"{place} must be a number or a list of numbers, not {value!r}.")
        elif value is False or value is None:
            changes[key] = None
        elif not isinstance(value, Prior):
            try:
                ((family, (first, second)),) = value.items()
                numbers = float(first), float(second)
            except (AttributeError, TypeError, ValueError) as error:
                raise InputError(f"{place} must look like {{ normal = [0, 1] }}.") from error
            with blaming(place):
                changes[key] = Prior(family, *numbers)
    return changes


def _all_numbers(value: Any) -> bool:
    try:
        return np.asarray(value).dtype.kind in "fiu"
    except ValueError:
        return False


def read_tables(
    model: Model, source: Any, options: Mapping[str, Any]
) -> tuple[dict[str, Any], list[Path]]:
    """A model's tables from a folder, a file, a frame or a dict of those, and the files read."""
    if isinstance(source, str | os.PathLike):
        source = Path(source)
        if not source.exists():
            raise InputError(f"data: there is no file or folder {source}. Check the path.")
    is_folder = isinstance(source, Path) and source.is_dir()
    folder = (source if is_folder else source.parent) if isinstance(source, Path) else Path()
    declared: dict[str, Any] = dict(model.tables)
    if not declared:
        if not isinstance(source, Path):
            if not (source is None or isinstance(source, Mapping) or hasattr(source, "columns")):
                raise InputError("The data must be a dict, a pandas frame or a path.")
            return {} if source is None else {key: source[key] for key in source}, []
        files = [f for f in sorted(folder.iterdir()) if f.suffix.lower() in (".csv", ".tsv")]
        declared = dict.fromkeys([file.stem for file in files] if is_folder else ["data"])
    by_name = isinstance(source, Mapping) and not any(
        key not in declared and key in next(iter(declared.values())).columns for key in source
    )
    for name in [*options, *(source if by_name else ())]:
        if name not in declared:
            raise unknown("table", name, declared)
    tables, read = {}, []
    for position, (name, table) in enumerate(declared.items()):
        given = options.get(name, {})
        if given is False:
            found = None
        else:
            _check_keys(given, _TABLE_KEYS, f"tables.{name}.")
            if "file" in given:
                found = folder / given["file"].replace("\\", "/")
            elif by_name:
                found = source.get(name)
            elif is_folder:
                found = _table_file(folder, name)
            else:
                found = (
                    source
                    if position == 0 or "sheet" in given or _has_sheet(source, name)
                    else None
                )
        if found is None and not table.optional:
            raise InputError(
                f"the table '{name}' is missing. Add {folder / name}.csv with the columns "
                f"{', '.join(k for k, c in table.columns.items() if c.default is None)}, or name "
                f"its file under [tables.{name}]."
            )
        if found is None:
            tables[name] = no_rows(name, table)
            continue
        reading = {key: value for key, value in given.items() if key != "file"}
        tables[name] = read_table(found, table, name=name, **reading)
        read += [Path(found)] if isinstance(found, str | os.PathLike) else []
    if not model.tables and not is_folder:
        return dict(tables["data"]), read
    return tables, read


def _has_sheet(source: Any, name: str) -> bool:
    if not isinstance(source, Path) or source.suffix.lower() not in _TABLE_SUFFIXES[3:]:
        return False
    from python_calamine import CalamineWorkbook

    return simplified(name) in map(simplified, CalamineWorkbook.from_path(source).sheet_names)


def _table_file(folder: Path, name: str) -> Path | None:
    matches = [
        folder / file
        for file in sorted(os.listdir(folder))
        if (parts := os.path.splitext(file))[1].lower() in _TABLE_SUFFIXES
        and simplified(parts[0]) == simplified(name)
        and not file.startswith(".")
    ]
    if len(matches) > 1:
        raise InputError(
            f"both {matches[0]} and {matches[1]} could be the table '{name}'. Remove one, or "
            f"name the file under [tables.{name}]."
        )
    return matches[0] if matches else None


def _load_model(path: Path) -> Model:
    """Run a model file afresh, so that an edit always takes effect."""
    source = decode(read_bytes(path), path)
    module = ModuleType(MODEL_MODULE_PREFIX + path.stem)
    module.__file__ = str(path)
    folder = path.resolve().parent
    before = set(sys.modules)
    sys.modules[module.__name__] = module
    sys.path.insert(0, str(folder))
    # Python checks bytecode by the second, which can miss a quick edit to an imported file.
    writes_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except Exception as error:
        raise user_code_error(error, path) from error
    finally:
        sys.dont_write_bytecode = writes_bytecode
        sys.path.remove(str(folder))
        # Forgetting its neighbours reloads them next time, and lets Dask send them by value.
        for name in set(sys.modules) - before:
            file = Path(getattr(sys.modules[name], "__file__", None) or "/")
            top = name.partition(".")[0]
            neighbour = file == folder / f"{top}.py" or file.is_relative_to(folder / top)
            if name == module.__name__ or (neighbour and top != "jaxstock"):
                del sys.modules[name]
    if not isinstance(getattr(module, "model", None), Model):
        raise InputError(f"{path} defines no model. End it with model = js.Model(...).")
    return module.model


def user_code_error(error: Exception, path: Path) -> InputError:
    """An exception from a model file, as one message with its line."""
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
    line = frames[-1].lineno if frames else getattr(error, "lineno", 1)
    message = str(error).strip().partition("\n")[0]
    return InputError(f"{path}, line {line}: {type(error).__name__}: {message}")
