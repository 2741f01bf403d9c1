"""The comparison of model structures (Martell 2002, Table 5.3)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.models.common import tools
from jaxstock.models.ecosim.figures import partition

# A simpler structure is expected to fit badly: that is what the comparison measures.
_MISFITS = ("Residuals", "Index errors")


def compare_structures(
    model: Any,
    data: Any = None,
    *,
    settings: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    device: str = "cpu",
) -> tuple[js.Fit, js.Result]:
    """The full fit, and its sums of squares beside those of three simpler models (Table 5.3).

    The arguments are those of js.fit. The result also has every group's mortality by cause.
    """
    settings, parameters = dict(settings or {}), dict(parameters or {})
    full = js.fit(model, data, settings=settings, parameters=parameters, device=device)
    if full.details["model"] != "ecosim" or not full.data["series"]:
        raise js.InputError("This needs a run of the ecosim model with a series table.")
    constant = {**parameters, "log_production": {"start": 0.0, "fixed": True}}
    controls = {
        name: {"fixed": True} for name in ("flow_control", "link_control") if name in full.estimates
    }
    fits = {
        "no_trophic_interactions": js.fit(
            model,
            data,
            settings={**settings, "trophic_interactions": False},
            parameters=constant | controls,
            device=device,
        ),
        "constant_production": js.fit(
            model, data, settings=settings, parameters=constant, device=device
        ),
        "variable_production": full,
    }
    logs, seen = np.log(full.data["index"]), full.data["index_seen"]
    centred = logs - (logs * seen).sum(axis=1, keepdims=True) / seen.sum(axis=1, keepdims=True)
    squares = {
        "no_model": (seen * centred**2).sum(axis=1),
        **{name: fit.reported["sum_of_squares"] for name, fit in fits.items()},
    }
    names = np.array([*full.data["series"], "Total"])
    table = {name: np.append(values, values.sum()) for name, values in squares.items()}
    layers = [
        js.Layer("bars", names[:-1], values, label=name.replace("_", " "))
        for name, values in squares.items()
    ]
    chart = js.Chart("Four structures", "Series", "Sum of squared log residuals", layers)
    years = full.data["year"]
    causes = [
        (name, cause, rates)
        for at, name in enumerate(full.data["groups"])
        for cause, rates in partition(full, at).items()
        if rates.any()
    ]
    tables = {
        "structures": {
            "series": names,
            **table,
            "reduction": 1 - table["variable_production"] / table["constant_production"],
        },
        "mortality_partition": {
            "group": np.repeat([cause[0] for cause in causes], years.size),
            "cause": np.repeat([cause[1] for cause in causes], years.size),
            "year": np.tile(years, len(causes)),
            "rate": np.concatenate([cause[2] for cause in causes]),
        },
    }
    checks = [
        js.Check(name, "pass", "converged")
        if fit.converged
        else js.Check(name, "fail", "did not converge.")
        for name, fit in fits.items()
    ]
    checks += tools.carried(full.checks)
    for name, fit in fits.items():
        own = [check for check in fit.checks if check not in full.checks]
        own = [check for check in own if check.name not in _MISFITS]
        checks += tools.carried(own, f"the fit with {name.replace('_', ' ')}")
    return full, js.Result(
        "structures",
        f"Model structures: {full.title}",
        tables,
        checks=checks,
        charts=[chart],
        details={"fit": full.details["identity"]},
    )
