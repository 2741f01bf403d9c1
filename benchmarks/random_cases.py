"""Measurements of models with random effects, run as `cases.py` runs its own."""

import json
import os
import runpy
import sys
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy import sparse
from timing import Figures, seconds

import jaxstock as js
from jaxstock import distributions as dist
from jaxstock.fisheries.likelihoods import normal

EXAMPLES = Path(__file__).resolve().parents[1] / "docs" / "examples"


def _timed(*arguments: Any, repeats: int = 3) -> Figures:
    """`fit` traces a user's model again, as TMB's MakeADFun does, and `refit` does not."""
    fits = []
    first = seconds(lambda: fits.append(js.fit(*arguments)), 1, warm=False)
    assert fits[0].converged
    return {
        "objective": fits[0].objective,
        "first": first,
        "fit": seconds(lambda: js.fit(*arguments), repeats, warm=False),
        "refit": seconds(lambda: js.refit(fits[0]), repeats, warm=False),
    }


def _for_tmb(path: Path, model: js.Model, data: dict[str, Any]) -> None:
    def plain(value: Any) -> Any:
        if not sparse.issparse(value):
            return np.asarray(value, float).tolist()
        entries = value.tocoo()
        return {
            "row": plain(entries.row),
            "column": plain(entries.col),
            "value": plain(entries.data),
        }

    def limits(side: str, none: float) -> dict[str, Any]:
        sides = {name: getattr(p, side) for name, p in declared.items()}
        return {
            name: plain(np.full(np.shape(declared[name].start), none if value is None else value))
            for name, value in sides.items()
        }

    declared = model.parameters(data) if callable(model.parameters) else model.parameters
    content = {
        "data": {name: plain(value) for name, value in data.items()},
        "start": {name: plain(p.start) for name, p in declared.items()},
        "random": [name for name, p in declared.items() if p.random],
        "lower": limits("lower", -np.inf),
        "upper": limits("upper", np.inf),
    }
    path.write_text(json.dumps(content).replace("-Infinity", '"-Inf"').replace("Infinity", '"Inf"'))


def beside_tmb(name: str, folder: str) -> Figures:
    """A model of docs/examples or the theta-logistic. It leaves TMB the same inputs."""
    if name == "length":
        return _timed("wcvi-124-random")
    if name == "theta_logistic":
        path = Path(os.environ["JAXSTOCK_REFERENCE_DATA"]) / "thetalog" / "thetalog.dat"
        data = {"y": js.admb.read_dat(path, {"n": int, "y": "n"})["y"]}
        model = _theta_logistic(data["y"].size)[0]
    else:
        code = runpy.run_path(str(EXAMPLES / f"{name}.py"))
        source = Path(os.environ.get("JAXSTOCK_REFERENCE_DATA", "")) / "tmb-examples" / name
        model, data = code["model"], code["read"](source) if "read" in code else code["simulated"]()
    _for_tmb(Path(folder) / f"{name}.json", model, data)
    return _timed(model, data)


def _theta_logistic(size: int) -> tuple[js.Model, dict[str, Any]]:
    """Simulated observations: the climb from a low start, then noise about K."""

    def objective(p: Any, data: Any, phase: js.Phase) -> Any:
        x, (r, theta, k, process, observation) = p["x"], jnp.exp(p["logs"])
        mean = x[:-1] + r * (1 - jnp.exp(theta * (x[:-1] - jnp.log(k))))
        seen = normal(data["y"], x, observation**0.5).sum()
        return normal(x[1:], mean, process**0.5).sum() + seen

    rng, x = np.random.default_rng(0), [3.0]
    for _ in range(size - 1):
        x.append(x[-1] + 0.075 * (1 - (np.exp(x[-1]) / 830) ** 2) + rng.normal(0, 0.093))
    parameters = {
        "logs": js.Parameter([0, 0, 6, 0, 0]),
        "x": js.Parameter(np.zeros(size), random=True),
    }
    return js.Model(objective, parameters), {"y": x + rng.normal(0, 0.2, size)}


def states(count: str) -> Figures:
    return {"seconds": _timed(*_theta_logistic(int(count)))["refit"]}


def field(rows: str, columns: str) -> Figures:
    """Simulated counts on a grid, with a Matern field: each node is linked to twelve others."""

    def objective(p: Any, data: Any, phase: js.Phase) -> Any:
        kappa, links = jnp.exp(p["log_kappa"]), data["links"]
        density = dist.MarkovField([(kappa**4, links[0]), (2 * kappa**2, links[1]), (1, links[2])])
        mean = jnp.exp(p["log_mean"] + p["x"] * jnp.exp(-p["log_tau"]))
        return dist.process(p, "x", density) + dist.observe(data, "count", dist.Poisson(mean))

    def steps(size: int) -> Any:
        differences = sparse.eye_array(size - 1, size, k=1) - sparse.eye_array(size - 1, size)
        return differences.T @ differences

    laplacian = sparse.csr_array(sparse.kronsum(steps(int(rows)), steps(int(columns))))
    rng, identity = np.random.default_rng(0), sparse.eye_array(laplacian.shape[0], format="csr")
    x = sparse.linalg.spsolve(0.16 * identity + laplacian, rng.standard_normal(laplacian.shape[0]))
    parameters = {
        **{name: js.Parameter(0.0) for name in ("log_mean", "log_tau", "log_kappa")},
        "x": js.Parameter(0 * x, random=True),
    }
    links = [identity, laplacian, laplacian @ laplacian]
    data = {"links": links, "count": rng.poisson(np.exp(1 + x)).astype(float)}
    fit = js.fit(js.Model(objective, parameters), data)
    assert fit.converged
    return {"seconds": seconds(lambda: js.refit(fit), 1, warm=False)}


if __name__ == "__main__":
    for name, value in globals()[sys.argv[1]](*sys.argv[2:]).items():
        print(name, float(value))
