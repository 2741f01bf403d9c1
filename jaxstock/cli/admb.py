import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np
import typer
from typer import Argument

import jaxstock as js
from jaxstock.cli import common
from jaxstock.io.folder import require_writable, sole_writer
from jaxstock.io.run_file import blaming, is_template

if TYPE_CHECKING:
    from jaxstock.admb.template.executable import Executable
    from jaxstock.admb.template.flags import Flags

# Far enough into the tails that the profile can be scaled into a density.
_PROFILE_LEVEL = 0.9999


def command(
    name: Annotated[str, Argument(help="The template, with or without .tpl.")],
    flags: Annotated[list[str] | None, Argument(help="As for ADMB, such as -nohess.")] = None,
    device: common.Device = "cpu",
) -> None:
    """Run an ADMB template as its executable would, writing ADMB's files beside it."""
    from jaxstock.admb.template.executable import Executable
    from jaxstock.admb.template.faults import Exit
    from jaxstock.admb.template.flags import Flags

    path, given = Path(name if is_template(name) else f"{name}.tpl"), Flags(flags or ())
    executable = Executable(path, given, _print)
    require_writable(path.parent)
    if given.has("-mcmc") and not given.has("-mceval"):
        # Better now than after the chain.
        kinds = ("par", "std", "cor", "psv")
        executable.files.require_replaceable(f"{executable.name}.{kind}" for kind in kinds)
    trusted = True
    with sole_writer(path.parent), blaming(path):
        try:
            executable.program.start()
            if given.has("-mceval"):
                executable.evaluate_draws()
                for warning in executable.machine.warnings:
                    common.warn(warning)
            else:
                trusted = _estimate(executable, path, given, device)
            executable.program.run("FINAL")
        except Exit as ending:
            if ending.status:
                raise
            print(ending, file=sys.stderr)
        finally:
            executable.save()
    if unused := given.unused(executable.machine.asked_flags):
        common.warn(f"neither jaxstock nor the template uses {', '.join(unused)}.")
    if not trusted:
        raise typer.Exit(1)


def _print(text: str) -> None:
    sys.stdout.write(text.encode("latin-1", "replace").decode("utf-8", "replace"))


def _estimate(executable: "Executable", path: Path, flags: "Flags", device: str) -> bool:
    """Fit and write the results, and say whether they can be trusted."""
    from jaxstock.admb.template.loading import load
    from jaxstock.admb.template.model import MCMC_DIFFERS

    model, _, recording = load(path, flags.words)
    if recording.changes_for_mcmc and flags.has("-mcmc"):
        raise js.InputError(MCMC_DIFFERS)
    last = executable.machine.last_phase[0]
    most = 0 if flags.has("-noest") else flags.number("-maxfn", -1)
    first = last if most == 0 else min(flags.number("-phase", 1), last)
    changes = {
        name: {"phase": np.where(np.less(p.phase, 0), -1, np.maximum(p.phase, first))}
        for name, p in dict(model.parameters).items()  # type: ignore[arg-type]
    }
    budget = None if most < 0 else max(most * (last - first + 1), 1)
    fit = js.fit(model, parameters=changes, most_evaluations=budget, device=device, progress=True)
    executable.report(fit)
    if not flags.has("-nohess", "-est", "-noest"):
        executable.uncertainty(fit)
    print(fit.summary())
    results: list[js.Result] = [] if most == 0 else [fit]
    if flags.has("-lprof"):
        results += _profile(executable, fit)
    if flags.has("-mcmc"):
        results.append(_sample(executable, fit, flags))
    return all(result.trusted for result in results)


def _profile(executable: "Executable", fit: "js.Fit") -> list["js.Result"]:
    from jaxstock.admb.template.outputs import plt_text

    names = executable.machine.profiled
    if not names:
        common.warn("-lprof has nothing to do, as the template has no likeprof_number.")
        return []
    profile = js.profile(fit, names, level=_PROFILE_LEVEL)
    points = profile.columns["profile"]
    for name in names:
        own = (points["name"] == name) & np.isfinite(points["objective"])
        curve = points["value"][own], points["objective"][own]
        text = plt_text(name, *curve, fit.estimates[name], fit.std_errors[name])
        executable.write(f"{name[:8]}.plt", text)
    print(profile.summary())
    return [profile]


def _sample(executable: "Executable", fit: "js.Fit", flags: "Flags") -> "js.Result":
    """One chain, with as many saved draws as ADMB's would have. Its warm-up comes on top."""
    thin = flags.number("-mcsave", 1)
    count = -(-flags.number("-mcmc", 1) // thin)
    method = "nuts" if flags.has("-nuts") else "metropolis"
    seed = flags.number("-mcseed", 0)
    posterior = js.sample(fit, method=method, chains=1, draws=max(count, 10), thin=thin, seed=seed)
    executable.save_draws(fit, posterior.arrays["draws"][0, :count])
    print(posterior.summary())
    return posterior
