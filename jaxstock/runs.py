"""`js.fit` and `js.refit`: from a run file, or a model and data, to a fit."""

import contextlib
import os
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxstock.compiling.compiled import split
from jaxstock.compiling.devices import working_on
from jaxstock.compiling.inputs import Inputs
from jaxstock.compiling.problem import Problem
from jaxstock.compiling.threads import single_threaded_blas
from jaxstock.core import settings as checking
from jaxstock.core.errors import InputError, unknown
from jaxstock.core.model import Model, Objective
from jaxstock.core.parameters import element_labels
from jaxstock.fitting.assembly import fit_problem
from jaxstock.fitting.fit import Fit, live, on_its_device
from jaxstock.io import run_file
from jaxstock.io.model_tables import read_tables
from jaxstock.io.setting_files import folder_of, with_setting_files

_MOST_ROUNDS = 15


def fit(
    model: Model | str | os.PathLike[str],
    data: Any = None,
    *,
    settings: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    start: Fit | str | os.PathLike[str] | None = None,
    device: str = "cpu",
    minimiser: str | None = None,
    hessian: str | None = None,
    most_evaluations: int | None = None,
    progress: bool = False,
    starts: int | None = None,
    bias_correct: bool | None = None,
) -> Fit:
    """Fit a run file, an ADMB template, a bundled run by name, or a model to data.

    For a model that declares tables, `data` is a folder, or a dict of frames or paths. `settings`
    and `parameters` are as in a run file, and go on top of one. `start` is an earlier fit, or an
    ADMB .pin or .par file. `starts` is a number of scattered starts to try as well. `bias_correct`
    adds each derived quantity's mean over the random effects. `device` is "cpu" or "gpu", or one of
    several as in "gpu:1", and the fit's diagnostics run there too.
    """
    given = {"minimiser": minimiser, "hessian": hessian, "most_evaluations": most_evaluations}
    given |= {"starts": starts, "bias_correct": bias_correct}
    with working_on(device):
        path, inputs = gather_inputs(model, data)
        inputs = replace(_with_options(inputs, given), device=device)
        with run_file.blaming(path):
            inputs = with_changes(inputs, settings or {}, parameters or {})
            return fit_inputs(inputs, start, progress)


@on_its_device
def refit(
    fit: Fit,
    data: Any = None,
    *,
    settings: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    start: Fit | str | os.PathLike[str] | None = None,
    minimiser: str | None = None,
    hessian: str | None = None,
    most_evaluations: int | None = None,
    progress: bool = False,
    starts: int | None = None,
    bias_correct: bool | None = None,
) -> Fit:
    """Fit an earlier fit's model again, without tracing it again: the fast way to fit in a loop.

    `data` replaces the tables or entries that it has, and the rest are kept. All else is as in
    `js.fit`, and goes on top of the earlier fit's. The objective is the one that was fitted, even
    if it has been edited since.
    """
    given = {"minimiser": minimiser, "hessian": hessian, "most_evaluations": most_evaluations}
    given |= {"starts": starts, "bias_correct": bias_correct}
    earlier = live(fit)[0]
    inputs = earlier.inputs if data is None else with_data(earlier.inputs, data)
    if isinstance(start, Fit):
        inputs = _without_starts(inputs, earlier, start)
    inputs = with_changes(_with_options(inputs, given), settings or {}, parameters or {})
    return fit_inputs(inputs, start, progress, earlier)


def evaluate(
    model: Model | str | os.PathLike[str],
    data: Any = None,
    *,
    settings: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> Objective:
    """The model's components, derived and reported quantities at its starting values, with no fit.

    The arguments are those of `js.fit`, so `parameters={"M": 0.3}` evaluates at another value.
    It is the last phase's objective, and any random effects are at their starts too. What is not
    finite is returned as it is, which shows where a model that cannot be fitted goes wrong.
    """
    with working_on("cpu"):
        path, inputs = gather_inputs(model, data)
        with run_file.blaming(path):
            problem = Problem(with_changes(inputs, settings or {}, parameters or {}))
            signature, outputs = (
                problem.compiled.signature,
                problem.evaluate(problem.layout.start[None]),
            )
    quantities = split(signature.quantities, outputs.quantities[0])
    return Objective(
        dict(zip(signature.components, outputs.components[0].tolist(), strict=True)),
        {k: value for k, value in quantities.items() if k not in problem.layout.parameters},
        split(signature.reported, outputs.reported),
    )


def _without_starts(inputs: Inputs, earlier: Problem, start: Fit) -> Inputs:
    """The starts that `start` replaces may have the size of the earlier data."""
    active = earlier.active()
    moving = {slot.name for slot in earlier.layout.slots if active[slot.begin : slot.end].any()}
    replaced = moving & start.estimates.keys()
    changes = {
        name: {k: v for k, v in fields.items() if k != "start" or name not in replaced}
        for name, fields in inputs.changes.items()
    }
    return replace(inputs, changes=changes)


def _with_options(inputs: Inputs, given: Mapping[str, Any]) -> Inputs:
    options = {k: getattr(inputs, k) if value is None else value for k, value in given.items()}
    return replace(inputs, **checking.resolve(run_file.OPTIONS, options, "option"))


def with_data(inputs: Inputs, data: Any) -> Inputs:
    model, is_path = inputs.model, isinstance(data, str | os.PathLike)
    if is_path and Path(data).is_dir():
        tables, hashes = read_tables(model, data, inputs.table_options)
        inputs = replace(inputs, folders=(Path(data), *inputs.folders[1:]))
    elif model.tables:
        new, hashes = read_tables(model, data, {}, kept=inputs.tables)
        tables = {**inputs.tables, **new}
    else:
        new, hashes = read_tables(model, data, {})
        # A misspelt name would leave the old entry in use.
        for name in new.keys() - inputs.tables.keys() if inputs.tables.keys() - new.keys() else ():
            raise unknown("entry of the data", name, map(str, inputs.tables))
        tables = {**inputs.tables, **new}
    code = {
        name: digest for name, digest in inputs.hashes.items() if name.endswith((".toml", ".py"))
    }
    # Without `prepare`, an earlier setting would hide a new entry of the same name.
    replaced = [k for k in tables if tables[k] is not inputs.tables.get(k) and not model.prepare]
    settings = {name: value for name, value in inputs.settings.items() if name not in replaced}
    return replace(inputs, tables=tables, hashes=code | hashes, settings=settings)


def gather_inputs(model: Model | str | os.PathLike[str], data: Any) -> tuple[Path | None, Inputs]:
    """The run file's path, if there is one, and the inputs."""
    if isinstance(model, Model):
        return None, Inputs(model, read_tables(model, data, {})[0], folders=folder_of(data))
    if not isinstance(model, str | os.PathLike):
        raise InputError("js.fit takes a js.Model, a run file or the name of a bundled run.")
    if run_file.is_template(model):
        return Path(model), _template_inputs(Path(model), data)
    if data is not None:
        raise InputError("A run file names its own data. To fit other data, pass a js.Model.")
    path = run_file.find_run(model)
    with run_file.blaming(path):
        return path, run_file.read_run(path, _template_inputs)


def _template_inputs(path: Path, data: Any) -> Inputs:
    from jaxstock.admb.template.loading import data_flags, load

    loaded = load(path, data_flags(data))
    return Inputs(loaded.model, {}, title=path.name, hashes=loaded.hashes)


def with_changes(
    inputs: Inputs, settings: Mapping[str, Any], parameters: Mapping[str, Any]
) -> Inputs:
    """The inputs with further settings and changes to parameters."""
    changes = dict(inputs.changes)
    for name, given in parameters.items():
        new = run_file.parameter_changes(name, given)
        # A new phase replaces an earlier choice to fix the parameter.
        old = {k: v for k, v in changes.get(name, {}).items() if k != "fixed" or "phase" not in new}
        changes[name] = old | new
    if check := getattr(inputs.model.objective, "require_changeable", None):
        check(changes)
    inputs = replace(inputs, settings={**inputs.settings, **settings}, changes=changes)
    return with_setting_files(inputs, settings)


def fit_inputs(inputs: Inputs, start: Any, progress: bool, earlier: Problem | None = None) -> Fit:
    """Fit with a fresh trace of the objective, or with that of an `earlier` problem."""

    def report(message: str) -> None:
        if progress:
            print(message, file=sys.stderr, flush=True)

    problem = Problem(inputs)
    if start is not None:
        # A value that the user fixed on purpose outranks an earlier estimate.
        active = problem.active()
        chosen = {
            s.name
            for s in problem.layout.slots
            if "start" in inputs.changes.get(s.name, {}) and not active[s.begin : s.end].any()
        }
        starts = {k: v for k, v in _starts(problem, start).items() if k not in chosen}
        problem = Problem(with_changes(inputs, {}, starts))
    if earlier and not problem.sharing_code_with(earlier).has_shapes_of(earlier):
        earlier.require_unchanged()
    if inputs.hessian == "exact" and problem.layout.size > problem.layout.fixed_effects:
        raise InputError('hessian = "exact" is not available with random effects. Leave it out.')
    report(f"Fitting {inputs.title or inputs.model.name}")
    with single_threaded_blas() if problem.layout.fixed_effects < 500 else contextlib.nullcontext():
        return _reweighted(fit_problem(problem, report), problem, report)


def _reweighted(fit: Fit, problem: Problem, report: Callable[[str], None]) -> Fit:
    """Fit again while the model asks for other settings.

    Each round begins at the same start, so the last is the fit that its settings alone would give.
    """
    for _ in range(_MOST_ROUNDS):
        if not (problem.model.reweight and fit.converged):
            break
        settings = problem.model.reweight({**fit.estimates, **fit.reported}, problem.data)
        if not isinstance(settings, Mapping):
            raise InputError("The model's reweight function must return a dict of settings.")
        if not settings:
            break
        report(f"Fitting again with {', '.join(f'{k} = {v}' for k, v in settings.items())}")
        problem = Problem(with_changes(problem.inputs, settings, {})).sharing_code_with(problem)
        fit = fit_problem(problem, report)
    return fit


def _starts(problem: Problem, start: Any) -> dict[str, Any]:
    shapes = {slot.name: slot.shape for slot in problem.layout.slots}
    if isinstance(start, Fit):
        return {
            name: _start_from(start, problem, name) for name in shapes if name in start.estimates
        }
    from jaxstock.admb.read import starting_values

    return starting_values(Path(start), shapes)


def _start_from(earlier: Fit, problem: Problem, name: str) -> Any:
    """An array of another size goes by its labels, and new elements keep their declared starts."""
    estimates, parameter = earlier.estimates[name], problem.layout.parameters[name]
    if np.size(estimates) == np.size(parameter.start) or not np.ndim(estimates):
        return estimates
    table = earlier.columns["estimates"]
    known = dict(zip(table["index"][table["name"] == name], np.ravel(estimates), strict=True))
    declared = zip(problem.labels[name], np.ravel(parameter.start), strict=True)
    # Without labels, the elements are numbered, and there is no telling which are new.
    if problem.labels[name] == element_labels(name, None, np.shape(parameter.start)):
        return estimates
    start = np.reshape([known.get(*pair) for pair in declared], np.shape(parameter.start))
    return start - start.mean() if parameter.sum_to_zero else start
