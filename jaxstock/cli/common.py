"""The options and steps that commands share."""

import inspect
import math
import os
import shutil
import sys
import tomllib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from typer import Argument, Option

import jaxstock as js
from jaxstock.compiling.inputs import Inputs
from jaxstock.core import limits
from jaxstock.core.errors import InputError, unknown
from jaxstock.io import run_file
from jaxstock.io.folder import require_writable, write_files

Run = Annotated[str, Argument(help="A run file, or the name of a bundled run.", metavar="RUN")]
Out = Annotated[Path, Option(help="The folder for the results.", metavar="DIR")]
Set = Annotated[
    list[str] | None,
    Option(
        "--set", metavar="NAME=VALUE", help="Change a setting, or a parameter as in rho.start=0.8."
    ),
]
Start = Annotated[Path | None, Option(help="An ADMB .pin or .par file of starting values.")]
Device = Annotated[str, Option(help="cpu or gpu, or one of several as in gpu:1.")]
Seed = Annotated[int, Option(help="The same seed gives the same results.")]
Backend = Annotated[str, Option(help="auto, threads or vectorised.")]
Workers = Annotated[int | None, Option(help="Threads, or lanes of a vectorised call.")]
Scheduler = Annotated[str | None, Option(help="Run on this Dask scheduler.", metavar="ADDRESS")]
Restart = Annotated[bool, Option("--restart", help="Discard an interrupted batch.")]
NoReport = Annotated[bool, Option("--no-report", help="Write no report or figure.")]
Figures = Annotated[
    list[str] | None, Option(metavar="FORMAT", help="Also save each figure as png, svg or pdf.")
]
Admb = Annotated[bool, Option("--admb", help="Also write ADMB's result files.")]
Columns = Annotated[
    list[str] | None,
    Option("--column", metavar="OURS=YOURS", help="Map one of our column names to the file's."),
]
Decimal = Annotated[str | None, Option(help="The file's decimal mark, if it is ambiguous.")]
RESULTS = Path("results")


def warn(message: str) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def pairs(texts: Sequence[str] | None, flag: str) -> list[tuple[str, str]]:
    """NAME=VALUE texts, split."""
    for text in texts or ():
        if "=" not in text.strip("= "):
            raise InputError(f"{flag} {text}: write it as NAME=VALUE.")
    return [(name.strip(), value.strip()) for name, value in (t.split("=", 1) for t in texts or ())]


def bundled_file(name: str, file: str) -> Path:
    """A file of the bundled data set with this name, unless the name is the user's own file."""
    bundled = run_file.package_folder("data") / Path(name).name / file
    return (
        bundled
        if name == Path(name).name and bundled.is_file() and not Path(name).is_file()
        else Path(name)
    )


def value_of(text: str) -> Any:
    """A value as a run file would read it, or else a plain number or word."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        try:
            return float(text)
        except ValueError:
            return {"true": True, "false": False}.get(text.casefold(), text)


def value_lists(texts: Sequence[str] | None, flag: str) -> dict[str, list[Any]]:
    """NAME=FROM:TO:COUNT and NAME=A,B,C texts, as lists of values."""
    lists: dict[str, list[Any]] = {}
    for name, text in pairs(texts, flag):
        if name in lists:
            raise InputError(f"{flag} names '{name}' twice. List all its values in one.")
        if ":" not in text:
            lists[name] = [value_of(item.strip()) for item in text.split(",")]
            continue
        try:
            first, last, count = map(float, text.split(":"))
            if not (
                count.is_integer() and 1 <= count <= limits.JOBS and math.isfinite(first + last)
            ):
                raise ValueError
        except ValueError as error:
            raise InputError(
                f"{flag} {name}={text}: write FROM:TO:COUNT, with a whole COUNT from 1 to "
                f"{limits.JOBS:,}, or a list such as 0.1,0.2."
            ) from error
        lists[name] = [float(f"{value:.12g}") for value in np.linspace(first, last, int(count))]
    return lists


def with_flags(inputs: Inputs, texts: Sequence[str] | None) -> Inputs:
    from jaxstock import runs

    settings: dict[str, Any] = {}
    parameters: dict[str, dict[str, Any]] = {}
    known = inputs.resolved_settings()
    for name, text in pairs(texts, "--set"):
        base, _, field = name.partition(".")
        if name in known:
            settings[name] = value_of(text)
        else:
            parameters.setdefault(base, {})[field or "start"] = value_of(text)
    inputs = runs.with_changes(inputs, settings, {})
    if parameters:
        declared = inputs.parameters(inputs.data())
        for name in parameters.keys() - declared.keys():
            raise unknown("setting or parameter", name, [*known, *declared], "--set")
    return runs.with_changes(inputs, {}, parameters)


def require_within_limits(options: Mapping[str, Any]) -> None:
    """Refuse at once the counts that a diagnostic would only refuse after the fit."""

    def count(name: str) -> int:
        return max(options.get(name) or 1, 1)

    def combinations(name: str) -> int:
        return math.prod(map(len, value_lists(options.get(name), f"--{name}").values()))

    surface = count("points") ** 2 if options.get("surface") else 1
    for jobs in (count("starts"), count("replicates"), combinations("grid"), surface):
        limits.require_few_enough(jobs)
    if "chains" in options:
        limits.require_room_for_draws(count("chains") * count("draws") * combinations("over"))
    if "years" in options:
        scenarios = sum(map(len, value_lists(options.get("scenario"), "--scenario").values()))
        limits.require_room_to_project(count("years"), count("draws"), max(scenarios, 1))


def fit_run(
    run: str,
    out: Path,
    changes: Sequence[str] | None,
    start: Path | None,
    device: str,
    **options: Any,
) -> "js.Fit":
    """Fit a run as the flags say, showing progress. `options` outrank the run file's."""
    from jaxstock.compiling.devices import find_device
    from jaxstock.compiling.executables import loading_ahead

    require_writable(out)
    name = os.path.abspath(run) if os.path.exists(run) else run
    with loading_ahead(name, find_device(device)):
        from jaxstock import runs

        path, inputs = runs.gather_inputs(run, None)
        with run_file.blaming(path):
            inputs = with_flags(replace(inputs, device=device, **options), changes)
            return runs.fit_inputs(inputs, start, progress=True)


class Checkpoints:
    """A command's batch options, with its unfinished work kept under the output folder."""

    def __init__(
        self,
        out: Path,
        command: str,
        backend: str,
        workers: int | None,
        scheduler: str | None,
        restart: bool,
    ) -> None:
        self._folder = out / f".unfinished-{command}"
        self.batch = js.Batch(
            backend=backend,
            workers=workers,
            scheduler=scheduler,
            checkpoint=self._folder,
            progress=True,
        )
        if restart:
            self.clear()

    def clear(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)


def save_diagnostic(
    result: js.Result, fit: "js.Fit", out: Path, checkpoints: Checkpoints, no_report: bool
) -> None:
    """Save a diagnostic with its first figure, and its fit unless the folder has one."""
    from jaxstock.analysis.loading import belongs_to

    result._save(out, [f"{result.kind}.png"])
    if not (out / "fit.json").exists():
        fit.save(out)
    elif not belongs_to(result, js.load(out, "fit")):
        warn(f"{out} holds another fit than this one, so its report will leave this result out.")
    checkpoints.clear()
    if result.charts and not no_report:
        from jaxstock.report.figures import rendered

        write_files(out, {f"{result.kind}.png": rendered(result.charts[0], "png", result.title)})


def save_with_report(
    result: js.Result, out: Path, no_report: bool, formats: Sequence[str] | None = None
) -> None:
    # An old report or figure would show the numbers that were just replaced.
    result._save(out, ["report.html"])
    for format in ("png", "svg", "pdf"):
        for figure in out.glob(f"figures/{result.kind}-*.{format}"):
            figure.unlink()
    if not no_report:
        js.write_report(out)
    for format in formats or ():
        js.save_figures(result, out / "figures", format)


def checked_formats(formats: Sequence[str] | None) -> Sequence[str]:
    if formats:
        from jaxstock.report.figures import require_formats

        require_formats(formats)
    return formats or ()


def finish(out: Path, *results: js.Result) -> None:
    """Print the results, and exit with status 1 unless all can be trusted."""
    print(*(result.summary() for result in results), f"Results are in {out}", sep="\n\n")
    if not all(result.trusted for result in results):
        raise typer.Exit(1)


def diagnostic(command: Callable[..., js.Result]) -> Callable[..., None]:
    """Turn `command(fit, batch, out, own options)` into a command with the shared options."""

    def shared(
        run: Run,
        *,
        out: Out = RESULTS,
        changes: Set = None,
        start: Start = None,
        device: Device = "cpu",
        backend: Backend = "auto",
        workers: Workers = None,
        scheduler: Scheduler = None,
        restart: Restart = False,
        no_report: NoReport = False,
        **own: Any,
    ) -> None:
        name = command.__module__.rpartition(".")[2]
        require_within_limits(own)
        fit = fit_run(run, out, changes, start, device)
        checkpoints = Checkpoints(out, name, backend, workers, scheduler, restart)
        result = command(fit, checkpoints.batch, out, **own)
        save_diagnostic(result, fit, out, checkpoints, no_report)
        finish(out, result)

    run, *options, _ = inspect.signature(shared).parameters.values()
    own = list(inspect.signature(command).parameters.values())[3:]
    vars(shared)["__signature__"] = inspect.Signature([run, *own, *options])
    shared.__annotations__ = {p.name: p.annotation for p in (run, *own, *options)}
    shared.__doc__ = command.__doc__
    return shared
