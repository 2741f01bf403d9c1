"""A projection from its draws to its result."""

from collections.abc import Mapping, Sequence

import numpy as np

from jaxstock.analysis import common
from jaxstock.analysis.project.charts import fan_chart
from jaxstock.analysis.project.draws import Draws, from_fit, from_posterior
from jaxstock.analysis.project.forward import run_forward
from jaxstock.analysis.project.scenarios import checked_scenarios
from jaxstock.analysis.project.tables import (
    catch_options,
    column_checks,
    summary_of,
    summary_tables,
)
from jaxstock.analysis.retrospective import model_years
from jaxstock.analysis.sampling.bounds import bounds_check
from jaxstock.analysis.sampling.posterior import Posterior
from jaxstock.batch.runner import Batch
from jaxstock.compiling.fingerprint import fingerprint
from jaxstock.core.chart import Chart
from jaxstock.core.check import Check
from jaxstock.core.errors import InputError
from jaxstock.fitting.fit import Fit, live, on_its_device
from jaxstock.io import text
from jaxstock.io.result import Result

_LEAST_FOR_EFFECT = 200
_BASES = {
    "asymptotic": "normal approximation",
    "reweighted": "reweighted normal approximation",
    "posterior": "posterior",
}


class Projection(Result):
    """It prints its catch options below its outcomes."""

    def _body(self) -> str:
        shown = dict.fromkeys([next(iter(self.columns)), "catch_options"])
        return "\n\n".join(text.aligned(self.columns[k]) for k in shown if k in self.columns)


@on_its_device
def project(
    source: Fit | Posterior,
    scenarios: Sequence[Mapping[str, float]] = ({},),
    *,
    years: int = 10,
    draws: int = 1000,
    seed: int = 0,
    batch: Batch | None = None,
    fallback: bool = True,
) -> Result:
    """Run the model's projection for each scenario, such as [{"catch": 0}, {"catch": 500}].

    From a fit, parameters are drawn from its normal approximation, which is tested against the
    objective. If it fails, the posterior is sampled, unless `fallback` is false. Every scenario
    meets the same draws and the same future noise. The headline table has the outcomes and risks,
    `tables["projection"]` each series by year, and `tables["catch_options"]` a row a scenario.
    """
    fit = vars(source).get("_fit", source)
    if isinstance(fit, Posterior):
        raise InputError("A reopened posterior holds no model. Project the result of js.sample.")
    problem = live(fit)[0]
    values = checked_scenarios(problem, scenarios, years, draws)
    if isinstance(source, Posterior):
        drawn = from_posterior(source, draws, seed)
    else:
        drawn = from_fit(fit, draws, seed, batch, fallback)
    # A fit's draws follow from its inputs, but may differ in the last digit between machines.
    origin = fingerprint(drawn.positions) if isinstance(source, Posterior) else (draws, drawn.kind)
    future, past = run_forward(problem, drawn.positions, origin, values, years, seed, batch)
    good, finite_checks = _finite_draws(future)
    titles = [
        ", ".join(f"{k} = {v:g}" for k, v in scenario.items()) or "default"
        for scenario in scenarios
    ]
    checks = [*drawn.checks, *finite_checks]
    if drawn.leanings:
        checks.append(bounds_check(drawn.leanings, _bound_effect(drawn, future, good, titles)))
    sound = fit.trusted and all(check.status != "fail" for check in checks)
    basis = _BASES[drawn.kind] if sound else f"UNSOUND {_BASES[drawn.kind]}"
    known = model_years(problem.data)
    calendar = np.arange(1, years + 1) + (0 if known is None else known[-1])
    summaries = {name: summary_of(array[good]) for name, array in future.items()}

    def charts() -> list[Chart]:
        before = {name: summary_of(array[good]) for name, array in past.items()}
        return [
            fan_chart(fit, name, titles, calendar, summary, before.get(name), basis)
            for name, summary in summaries.items()
            if summary["mean"].ndim == 2
        ]

    options = catch_options(summaries, titles, basis)
    details = {"scenarios": list(scenarios), "draws": draws, "from": drawn.kind, "seed": seed}
    return common.result_of(
        fit,
        "projection",
        f"{'Projection' if sound else 'UNSOUND projection'} from {drawn.kind} draws",
        summary_tables(summaries, titles, calendar) | options,
        checks + column_checks(options),
        charts,
        details=details | {"basis": basis, "pareto_k": drawn.pareto_k},
        arrays=future,
        cls=Projection,
    )


def _finite_draws(future: dict[str, np.ndarray]) -> tuple[np.ndarray, list[Check]]:
    """Which draws can be used, and the verdict on them."""
    finite = {k: np.isfinite(v).reshape(len(v), -1).all(axis=1) for k, v in future.items()}
    # A limit that the stock does not define leaves its risk unknown, and the rest as it is.
    undefined = [name for name in finite if name.startswith("risk_") and not finite[name].any()]
    good = np.all([flags for name, flags in finite.items() if name not in undefined], axis=0)
    if len(undefined) == len(finite) or not good.any():
        raise InputError("No draw gave a finite projection. Check the scenario and the fit.")
    checks = [Check("Draws", "pass", f"all {good.size} gave finite projections")]
    if not good.all():
        message = f"{(~good).sum()} of {good.size} were not finite, and are left out."
        checks = [Check("Draws", "fail" if good.mean() < 0.99 else "warn", message)]
    if undefined:
        message = f"{', '.join(undefined)} is undefined for this stock, and is left empty."
        checks.append(Check("Risks", "warn", message))
    return good, checks


def _bound_effect(
    drawn: Draws, future: dict[str, np.ndarray], good: np.ndarray, titles: list[str]
) -> str:
    """The most that a risk would change with a tighter bound, which only drops draws."""
    effects = []
    risks = {k: v[good] for k, v in future.items() if k.startswith("risk") and v.ndim == 2}
    for one in drawn.leanings if good.sum() >= _LEAST_FOR_EFFECT else ():
        values = drawn.positions[good, one.coordinate]
        middle = np.median(values)
        kept = values <= middle if one.side == "upper" else values >= middle
        for name, risk in risks.items():
            for title, now, then in zip(titles, risk.mean(0), risk[kept].mean(0), strict=True):
                sentence = (
                    f"With the {one.side} bound of {one.name} at {middle:.4g}, {name} ({title}) "
                    f"would be {then:.2f}, not {now:.2f}. "
                )
                effects.append((np.nan_to_num(abs(then - now), nan=-1), sentence))
    return max(effects)[1] if effects and max(effects)[0] >= 0 else ""
