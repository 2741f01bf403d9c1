"""Run files: which model, which data, and what to change about them."""

import contextlib
import hashlib
import importlib
import os
import tomllib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxstock.compiling.inputs import Inputs
from jaxstock.core import settings
from jaxstock.core.errors import BatchError, InputError, unknown
from jaxstock.core.model import Model, Setting
from jaxstock.core.priors import Prior
from jaxstock.io.model_file import load_model
from jaxstock.io.model_tables import read_tables
from jaxstock.io.setting_files import folder_of
from jaxstock.io.sources import decode, read_bytes

OPTIONS = {
    "minimiser": Setting("auto", choices=("auto", "bfgs", "lbfgs")),
    "hessian": Setting("differences", choices=("differences", "exact")),
    "most_evaluations": Setting(20_000, minimum=1),
    "starts": Setting(0, minimum=0, maximum=100_000),
    "bias_correct": Setting(False),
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
_PARAMETER_KEYS = ("start", "lower", "upper", "phase", "fixed", "random", "prior", "shared")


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
        if isinstance(error, BatchError):
            raise
        if path is None or ", line " in str(error) or str(error).startswith(str(path)):
            raise
        raise InputError(f"{path}: {error}") from error


def is_template(name: str | os.PathLike[str]) -> bool:
    return os.fspath(name).lower().endswith(".tpl")


def find_run(run: str | os.PathLike[str]) -> Path:
    """A run file by its path, or a bundled one by its name."""
    path = Path(run)
    if path.suffix == ".py":
        raise InputError(f'{path} is a model. Write a run file that says model = "{path.name}".')
    if path.is_file():
        return path
    if f"{run}.toml" in os.listdir(package_folder("phases")):
        return package_folder("phases") / f"{run}.toml"
    if (path / "run.toml").is_file():
        return path / "run.toml"
    if path.suffix or len(path.parts) > 1:
        raise InputError(f"{path}: there is no such run file. Check its name and folder.")
    raise unknown("run file or bundled run", run, bundled_runs())


def parse(path: Path) -> dict[str, Any]:
    """A run file's keys, checked for spelling and type."""
    try:
        run = tomllib.loads(decode(read_bytes(path), path).replace("\xa0", " "))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Text needs straight quotes, numbers a decimal "
            "point, and Windows paths forward slashes."
        ) from error
    settings.check_keys(run, _KEYS, "")
    if "model" not in run:
        raise InputError(f'{path} names no model. Add a first line such as model = "length".')
    return run


def read_run(
    path: Path, read_template: Callable[[Path, Path | None], Inputs] | None = None
) -> Inputs:
    """Load a run file's model and tables. `read_template` loads an ADMB template and its data."""
    run = parse(path)
    files, read = [path], {}
    source = _beside(path, run["data"]) if "data" in run else None
    if read_template and is_template(run["model"]):
        template = read_template(_beside(path, run["model"]), source)
        model, read, source = template.model, dict(template.hashes), None
    elif run["model"].endswith(".py"):
        files.append(_beside(path, run["model"]))
        model = load_model(files[-1])
    else:
        model = bundled_model(run["model"])
    if source is None and model.tables:
        source = path.parent
    tables, hashes = read_tables(model, source, run.get("tables", {}))
    title = run["title"] if "title" in run else f"{path.resolve().parent.name}/{path.name}"
    if run.get("simulated") and "simulated" not in title.casefold():
        title += " (simulated data)"
    return Inputs(
        model,
        tables,
        run.get("settings", {}),
        {name: parameter_changes(name, given) for name, given in run.get("parameters", {}).items()},
        title,
        {file.name: hashlib.sha256(read_bytes(file)).hexdigest() for file in files} | read | hashes,
        **settings.resolve(OPTIONS, run.get("options", {}), "option"),
        table_options=run.get("tables", {}),
        folders=(*folder_of(source), path.parent),
    )


def _beside(path: Path, relative: str) -> Path:
    return path.parent / os.path.expanduser(relative.replace("\\", "/"))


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
        elif key == "shared":
            if not isinstance(value, bool | list | tuple | np.ndarray):
                raise InputError(f"{place} must be true, false or a list, not {value!r}.")
        elif key != "prior":
            if not _all_numbers(value):
                raise InputError(f"{place} must be a number or a list of numbers, not {value!r}.")
        elif value is False or value is None:
            changes[key] = None
        elif not isinstance(value, Prior):
            try:
                ((family, (first, second)),) = value.items()
                numbers = float(first), float(second)
            except (AttributeError, TypeError, ValueError, OverflowError) as error:
                raise InputError(f"{place} must look like {{ normal = [0, 1] }}.") from error
            with blaming(place):
                changes[key] = Prior(family, *numbers)
    return changes


def _all_numbers(value: Any) -> bool:
    try:
        return np.asarray(value).dtype.kind in "fiu"
    except ValueError:
        return False
