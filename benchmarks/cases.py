"""Each measurement of jaxstock. `python cases.py NAME ARGUMENT...` runs one in a fresh process.

A case prints "name value" lines. Times are in seconds, after compiling.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from bench import DATA
from timing import Figures, seconds

import jaxstock as js
from jaxstock.batch.runner import run_jobs
from jaxstock.compiling.problem import Problem
from jaxstock.fitting import driver, hessian
from jaxstock.fitting.fit import live
from jaxstock.fitting.loops import Moves
from jaxstock.fitting.target import Target

GRID = {
    "recruitment_variance": np.linspace(0.8, 8, 10),
    "mortality_variance": np.linspace(0.1, 1, 10),
}


def _gradients(problem: Problem, position: np.ndarray, count: int) -> None:
    """`count` gradients inside the compiled loop."""
    target = Target(problem)
    point = driver.point_at(target, position)
    _on_one_core(lambda: target.probe(point, Moves.none(point.fixed), np.zeros(count)))


def _on_one_core(call: Callable[[], Any]) -> None:
    """Only the main thread shares its probes between the cores."""
    with ThreadPoolExecutor(1) as thread:
        thread.submit(call).result()


def repeated() -> Figures:
    fit = js.fit("wcvi-124")
    problem, warm = live(fit)
    return {
        "objective": fit.objective,
        "fit": seconds(lambda: js.fit("wcvi-124"), 31),
        "gradient": seconds(lambda: _gradients(problem, warm.position, 1160), 9) / 1160,
    }


def watch() -> Figures:
    """From saving a changed survey until `jaxstock watch` has saved and printed the new fit."""
    with tempfile.TemporaryDirectory() as folder:
        survey = Path(shutil.copytree(DATA, Path(folder, "data"))) / "survey.csv"
        Path(folder, "run.toml").write_text('model = "length"\ndata = "data"\n')
        line = [sys.executable, "-m", "jaxstock", "watch", "run.toml", "--no-open"]
        with subprocess.Popen(line, cwd=folder, stdout=subprocess.PIPE, text=True) as child:

            def until(opening: str) -> float:
                next(line for line in child.stdout if line.startswith(opening))
                return time.perf_counter()

            (header, first, *rest), times = survey.read_text().splitlines(), []
            try:
                until("Watching")
                for number in range(15):
                    time.sleep(0.5)
                    begin = time.perf_counter()
                    row = f"{first.split(',')[0]},{1000 + 10 * number}"
                    survey.write_text("\n".join([header, row, *rest]))
                    times.append([until("Converged") - begin, until("Watching") - begin])
            finally:
                child.terminate()
    return dict(zip(("answer", "report"), np.median(times, axis=0), strict=True))


def sweep() -> Figures:
    fit = js.fit("wcvi-124")
    table = js.sweep(fit, GRID).table
    assert table.converged.all()
    return {"objective": table.objective.mean(), "sweep": seconds(lambda: js.sweep(fit, GRID), 3)}


def profile() -> Figures:
    fit = js.fit("wcvi-124")
    return {"profile": seconds(lambda: js.profile(fit, ["log_recruitment", "selectivity_50"]))}


def nuts() -> Figures:
    """The default run, warm-up and summaries included."""
    fit, found = js.fit("wcvi-124-bayes"), []
    js.sample(fit, draws=10, warmup=0)
    time = seconds(lambda: found.append(js.sample(fit)), 1, warm=False)
    table = found[0].table
    return {
        "seconds": time,
        "least_ess": table.ess_bulk.min(),
        "r_hat": table.r_hat.max(),
        "divergent": found[0].arrays["diverged"].mean(),
    }


def plain_jax() -> Figures:
    """The same objective under jax.jit, driven by SciPy's L-BFGS-B, with jax.hessian for errors."""
    from scipy.optimize import minimize

    problem = live(js.fit("wcvi-124"))[0]
    layout, found = problem.layout, {}
    slope, curvature = (
        jax.jit(jax.value_and_grad(problem.compiled.total)),
        jax.jit(jax.hessian(problem.compiled.total)),
    )

    def fit() -> None:
        x = layout.start
        for number in problem.phases:
            arguments, active = jax.device_put(problem.arguments(number)), problem.active(number)
            bounds = np.where(active, [layout.lower, layout.upper], x).T
            options = {"ftol": 1e-15, "gtol": 1e-5, "maxcor": 30}
            result = minimize(
                slope, x, (arguments,), "L-BFGS-B", jac=True, bounds=bounds, options=options
            )
            x, found["objective"] = result.x, result.fun
        np.linalg.inv(curvature(x, arguments))

    return {"first": seconds(fit, 1, warm=False), "fit": seconds(fit, 3, warm=False), **found}


def model(run: str, device: str) -> Figures:
    """One bundled run: its fit, and one evaluation of each kind, alone and in a batch of jobs."""
    fit = js.fit(run, device=device)
    assert fit.converged
    problem, warm = live(fit)
    target = Target(problem)
    point = target.at(*driver.point_at(target, warm.position)[:2])
    free, sd = target.free, np.sqrt(np.diagonal(warm.covariance)) / 10 + 1e-6
    rough = seconds(lambda: _gradients(problem, warm.position, 4), 1) / 4
    count = int(np.clip(0.1 / rough, 2, 1024))
    points = np.tile(warm.position, (count, 1))

    def gradients() -> Any:
        return target.probe(point, Moves.none(point.fixed), np.zeros(count))

    def curvature() -> Any:
        with np.errstate(all="ignore"):
            return hessian.measure(target, point, free, sd)

    figures = {
        "parameters": float(problem.active().sum()),
        "fit": seconds(lambda: js.fit(run, device=device), 3, warm=False),
    }
    calls = {
        "likelihood": (lambda: problem.evaluate(points), count),
        "gradient": (lambda: _on_one_core(gradients), count),
        "hessian": (curvature, 1),
    }
    jobs = 128 if device == "gpu" else 4
    for name, (call, each) in calls.items():

        def job(problem: Problem, number: int, call: Any = call) -> dict[str, Any]:
            call()
            return {}

        def batch(job: Any = job) -> None:
            assert not any(
                str(o["failure"]) for o in run_jobs("batch", job, problem, (), range(jobs), None)
            )

        figures[name] = seconds(call, 3) / each
        figures[f"{name}_in_batch"] = seconds(batch, 1, warm=device == "gpu") / each / jobs
    return figures


def ecosim_gradient() -> Figures:
    """An exact gradient beside forward differences of the objective alone."""
    problem, warm = live(js.fit("wcvi-ecosim"))
    total, arguments = jax.jit(problem.compiled.total), problem.arguments()
    points = np.vstack(
        [warm.position, warm.position + 1e-7 * np.eye(warm.position.size)[problem.active()]]
    )
    return {
        "exact": seconds(lambda: _gradients(problem, warm.position, 10)) / 10,
        "differences": seconds(lambda: [float(total(point, arguments)) for point in points], 3),
    }


def length_size(years_times: str, bins_times: str) -> Figures:
    """The length model on data simulated from area 124's fit, with more years or finer bins."""
    from jaxstock.models.length import model

    base, repeats = js.fit("wcvi-124"), int(years_times)
    years = np.arange(1975, 1975 + 26 * repeats)
    edges = np.linspace(
        *base.data["edges"][[0, -1]], (base.data["edges"].size - 1) * int(bins_times) + 1
    )
    lengths = (edges[1:] + edges[:-1]) / 2
    tables: dict[str, Any] = {
        "catch": {"year": years, "catch": np.tile(base.data["catch"], repeats) / 2},
        "survey": {"year": years, "index": np.ones(years.size)},
        "fishing_rate": {
            "year": years,
            "rate": np.where(np.tile(base.data["catch"], repeats) > 0, 1, np.nan),
        },
        "lengths": {
            "year": np.repeat(years, lengths.size),
            "length": np.tile(lengths, years.size),
            "count": np.ones(years.size * lengths.size),
        },
    }
    truth = {
        name: base.estimates[name]
        for name, about in base.details["quantities"].items()
        if about["role"] == "parameter"
    }
    fixed = {
        name: {"start": np.tile(v, repeats) if np.ndim(v) else v, "fixed": True}
        for name, v in truth.items()
    }
    true, rng = js.fit(model, tables, parameters=fixed), np.random.default_rng(0)
    tables["survey"]["index"] = true.estimates["vulnerable_biomass"] * rng.lognormal(
        0, 0.3, years.size
    )
    tables["fishing_rate"]["rate"] *= true.estimates["fishing_mortality"] * rng.lognormal(
        0, 0.3, years.size
    )
    tables["lengths"]["count"] = rng.multinomial(1000, true.reported["fitted_proportions"]).ravel()
    assert js.fit(model, tables).converged
    return {"seconds": seconds(lambda: js.fit(model, tables), 3, warm=False)}


def parameters(count: str) -> Figures:
    """A Poisson smoother with a parameter for each observation."""

    def objective(p: Any, data: Any, phase: js.Phase) -> Any:
        return (jnp.exp(p["x"]) - data["y"] * p["x"]).sum() + 10 * (jnp.diff(p["x"]) ** 2).sum()

    y = np.random.default_rng(0).poisson(20 + 10 * np.sin(np.arange(int(count)) / 9)).astype(float)
    model = js.Model(objective, {"x": js.Parameter(np.ones(y.size))})
    fit = js.fit(model, {"y": y})
    assert fit.converged
    # Tracing again would add the same time to both sizes, and flatter their ratio.
    return {"seconds": seconds(lambda: js.refit(fit), 7, warm=False)}


def replicates(count: str) -> Figures:
    fit = js.fit("wcvi-124")
    return {"seconds": seconds(lambda: js.simulation_test(fit, int(count)), 1, warm=False)}


def tows(count: str) -> Figures:
    """Stock area from a CSV file of simulated tows over ten years."""
    from jaxstock.models.stock_area import stock_area

    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        for name, size in (("few", 1000), ("all", int(count))):
            with open(Path(folder) / f"{name}.csv", "w") as file:
                file.write("longitude,latitude,date,catch\n")
                for _ in range(size // 1000):
                    days = np.datetime64("2000-06-01") + rng.integers(3650, size=1000)
                    rows = zip(
                        rng.normal(-126, 0.5, 1000),
                        rng.normal(48, 0.5, 1000),
                        days.astype(str),
                        rng.poisson(2, 1000),
                        strict=True,
                    )
                    file.writelines(f"{x:.5f},{y:.5f},{day},{catch}\n" for x, y, day, catch in rows)
        stock_area(Path(folder) / "few.csv")
        return {"seconds": seconds(lambda: stock_area(Path(folder) / "all.csv"), 3, warm=False)}


def gpus() -> Figures:
    return {"count": sum(device.platform == "gpu" for device in jax.devices())}


if __name__ == "__main__":
    for name, value in globals()[sys.argv[1]](*sys.argv[2:]).items():
        print(name, float(value))
