"""Projecting a stock forward under scenarios, from posterior or asymptotic draws."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.analysis import common
from jaxstock.analysis.project.scenarios import checked_scenarios
from jaxstock.analysis.retrospective import model_years
from jaxstock.analysis.sampling.posterior import Posterior
from jaxstock.batch.runner import Batch, run_jobs
from jaxstock.compiling.compiled import Arguments, is_bundled, split
from jaxstock.compiling.fingerprint import fingerprint
from jaxstock.compiling.problem import Problem
from jaxstock.core.chart import Chart, Layer
from jaxstock.core.check import Check
from jaxstock.core.errors import InputError
from jaxstock.fitting.driver import Warm
from jaxstock.fitting.fit import Fit, axis_label, live
from jaxstock.io.result import Result

_BLOCK = 250
_LEVELS = (0.01, 0.05, 0.5, 0.95, 0.99)


def project(
    source: Fit | Posterior,
    scenarios: Sequence[Mapping[str, float]] = ({},),
    *,
    years: int = 10,
    draws: int = 1000,
    seed: int = 0,
    batch: Batch | None = None,
) -> Result:
    """Run the model's projection for each scenario, such as [{"catch": 0}, {"catch": 500}].

    From a fit, parameters are drawn from its normal approximation, within their bounds. Every
    scenario meets the same draws and the same future noise. The headline table has the outcomes
    and risks, and `tables["projection"]` each series by year.
    """
    fit = vars(source).get("_fit", source)
    if isinstance(fit, Posterior):
        raise InputError("A reopened posterior holds no model. Project the result of js.sample.")
    problem, warm = live(fit)
    values = checked_scenarios(problem, scenarios, years, draws)
    rng = np.random.default_rng(common.seeds(seed, 1)[0])
    if isinstance(source, Posterior):
        kept = source.arrays["position"].reshape(-1, problem.layout.size)
        positions = kept[np.resize(rng.permutation(len(kept)), draws)]
    else:
        positions = _asymptotic(fit, warm, draws, rng)
    blocks = np.resize(positions, (-(-draws // _BLOCK), _BLOCK, positions.shape[1]))
    jobs = common.seeds(seed, len(blocks))
    # This tells a checkpoint which draws these are. The fit itself follows from its inputs.
    origin = fingerprint(positions) if isinstance(source, Posterior) else draws
    outcomes = run_jobs(
        "projection", _job, problem, (blocks, values.tolist(), years, origin), jobs, batch
    )
    for message in common.failures(outcomes):
        if message:
            raise InputError(f"The projection failed: {message}")
    arrays = {
        k: np.concatenate([o[k] for o in outcomes])[:draws] for k in outcomes[0] if k != "failure"
    }
    future = {k[7:]: v for k, v in arrays.items() if k.startswith("future/")}
    good = np.all([np.isfinite(v).reshape(draws, -1).all(axis=1) for v in future.values()], axis=0)
    if not good.any():
        raise InputError("No draw gave a finite projection. Check the scenario and the fit.")
    titles = [
        ", ".join(f"{k} = {v:g}" for k, v in scenario.items()) or "default"
        for scenario in scenarios
    ]
    known = model_years(problem.data)
    calendar = np.arange(1, years + 1) + (0 if known is None else known[-1])
    summaries = {name: _summary(array[good]) for name, array in future.items()}
    checks = [
        check
        for check in source.checks
        if isinstance(source, Posterior) and check.status != "pass" and check.name != "Fit"
    ]
    checks.append(Check("Draws", "pass", f"all {draws} gave finite projections"))
    if not good.all():
        checks[-1] = Check(
            "Draws",
            "fail" if good.mean() < 0.99 else "warn",
            f"{(~good).sum()} of {draws} were not finite, and are left out.",
        )

    if not isinstance(source, Posterior):
        checks += _centring_checks(
            fit, {k[5:]: v for k, v in arrays.items() if k.startswith("past/")}
        )

    def charts() -> list[Chart]:
        past = {
            name: _summary(arrays[f"past/{name}"][good])
            for name in future
            if f"past/{name}" in arrays
        }
        return [
            _fan(fit, name, titles, calendar, summary, past.get(name))
            for name, summary in summaries.items()
            if summary["mean"].ndim == 2
        ]

    kind = "posterior" if isinstance(source, Posterior) else "asymptotic"
    details = {"scenarios": list(scenarios), "draws": draws, "from": kind, "seed": seed}
    tables = _tables(summaries, titles, calendar)
    return common.result_of(
        fit,
        "projection",
        f"Projection from {kind} draws",
        tables,
        checks,
        charts,
        details=details,
        arrays=future,
    )


def _centring_checks(fit: Fit, past: dict[str, np.ndarray]) -> list[Check]:
    """In a nonlinear model, normal draws of the parameters need not centre on the fit."""
    checks = []
    for name, values in past.items():
        estimate, median = fit.estimates[name][-1], np.nanmedian(values[:, -1])
        if estimate and abs(median / estimate - 1) > 0.1:
            message = f"the draws put the last {name} {median / estimate - 1:+.0%} from the fit's."
            checks.append(
                Check("Normal approximation", "warn", f"{message} Project from a posterior.")
            )
    return checks[:1]


def _asymptotic(fit: Fit, warm: Warm, draws: int, rng: np.random.Generator) -> np.ndarray:
    layout = live(fit)[0].layout
    if layout.size > layout.fixed_effects:
        raise InputError(
            "With random effects, project from a posterior: sample first, or add --posterior."
        )
    root = fit.arrays["covariance_root"][layout.element_of_coordinate()]
    kept = np.zeros((0, layout.size))
    for _ in range(200):
        tried = warm.position + rng.standard_normal((draws, root.shape[1])) @ root.T
        kept = np.vstack(
            [kept, tried[((tried >= layout.lower) & (tried <= layout.upper)).all(axis=1)]]
        )
        if len(kept) >= draws:
            return kept[:draws]
    raise InputError(
        "The normal approximation lies mostly outside the bounds. Project from a posterior."
    )


def _job(
    problem: Problem,
    blocks: np.ndarray,
    scenarios: list[list[float]],
    years: int,
    origin: Any,
    seed: tuple[int, int],
) -> dict[str, Any]:
    compiled, model = problem.compiled, problem.model
    signature = compiled.signature

    def one(
        position: Array, key: Array, scenarios: Array, arguments: Arguments
    ) -> dict[str, Array]:
        outputs = compiled.outputs(position, arguments)
        values = split(signature.quantities, outputs.quantities) | split(
            signature.reported, outputs.reported
        )

        def under(row: Array) -> Any:
            assert model.project
            scenario = dict(zip(model.scenario, row, strict=True))
            return model.project(
                values,
                compiled.data(arguments),
                scenario,
                years,
                jax.random.wrap_key_data(key, impl="threefry2x32"),
            )

        future = jax.vmap(under)(scenarios)
        for name, array in future.items():
            if array.shape[1:] not in ((), (years,)):
                raise InputError(f"the projected '{name}' must be one number, or one a year.")
        past = {f"past/{k}": values[k] for k in future if len(signature.quantities.get(k, ())) == 1}
        return past | {f"future/{k}": jnp.asarray(v, dtype=float) for k, v in future.items()}

    name = ("project", years, len(scenarios), tuple(model.scenario), fingerprint(model.project))
    ours = is_bundled(model.project)
    program = compiled.program(name, jax.vmap(one, in_axes=(0, 0, None, None)), ours=ours)
    keys = np.random.default_rng([*seed, 1]).integers(2**32, size=(_BLOCK, 2), dtype=np.uint32)
    return program(blocks[seed[1]], keys, np.array(scenarios), problem.arguments())


def _summary(values: np.ndarray) -> dict[str, np.ndarray]:
    # Sorting along a contiguous axis first is several times faster than np.quantile alone.
    ordered = np.sort(np.ascontiguousarray(np.moveaxis(values, 0, -1)), axis=-1)
    place = np.array(_LEVELS) * (len(values) - 1)
    below, above = (
        ordered[..., np.floor(place).astype(int)],
        ordered[..., np.ceil(place).astype(int)],
    )
    quantiles = np.moveaxis(below + (above - below) * (place % 1), -1, 0)
    return {
        "mean": ordered.mean(axis=-1),
        **{f"q{100 * k:g}": q for k, q in zip(_LEVELS, quantiles, strict=True)},
    }


def _tables(
    summaries: dict[str, dict[str, np.ndarray]], titles: list[str], calendar: np.ndarray
) -> dict[str, Any]:
    tables = {}
    for table, dimensions in (("outcomes", 1), ("projection", 2)):
        names = [name for name, summary in summaries.items() if summary["mean"].ndim == dimensions]
        if names:
            each = calendar.size if dimensions == 2 else 1
            columns = {
                "scenario": np.repeat(titles, len(names) * each),
                "name": np.tile(np.repeat(names, each), len(titles)),
            }
            if dimensions == 2:
                columns["year"] = np.tile(calendar, len(titles) * len(names))
            tables[table] = columns | {
                k: np.stack([summaries[n][k] for n in names], axis=1).ravel()
                for k in summaries[names[0]]
            }
    return tables


def _fan(
    fit: Fit,
    name: str,
    titles: list[str],
    calendar: np.ndarray,
    future: dict[str, np.ndarray],
    past: dict[str, np.ndarray] | None,
) -> Chart:
    layers = []
    for at, title in enumerate(titles[:12]):
        x, rows = calendar, {level: values[at] for level, values in future.items()}
        if past is not None and fit.labels[name].dtype.kind == "i":
            before = fit.labels[name] < calendar[0]
            x = np.concatenate([fit.labels[name][before], calendar])
            rows = {level: np.concatenate([past[level][before], rows[level]]) for level in rows}
            layers.append(Layer("vertical", [calendar[0] - 0.5], panel=title))
        for lower, upper in (("q1", "q99"), ("q5", "q95")):
            layers.append(
                Layer("line", x, rows["q50"], lower=rows[lower], upper=rows[upper], panel=title)
            )
    label = axis_label(name, live(fit)[0].model.units)
    caption = "Medians, with 90% and 98% probability intervals."
    return Chart(
        f"Projected {name}",
        "Year",
        label,
        layers,
        caption=caption,
        shared_axes=True,
        from_zero=bool(future["q1"].min() >= 0),
    )
