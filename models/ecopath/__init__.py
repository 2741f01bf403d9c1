"""Ecopath mass balance. See docs/models/ecosystem.md."""

from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.models.ecopath import balance
from jaxstock.models.ecopath.web import CONSUMER, DETRITUS, DIET, FLEET, GROUPS, Web, read_web

__all__ = ["ecopath"]


def ecopath(model: Any, diet: Any, *, decimal: str | None = None) -> js.Result:
    """Balance a web given as Rpath's model and diet tables."""
    given = read_web(
        js.read_table(model, GROUPS, name="model", decimal=decimal),
        js.read_table(diet, DIET, name="diet", decimal=decimal),
    )
    web = balance.balanced(given)
    levels, fleet_levels = balance.trophic_levels(web)
    none = np.zeros(len(web.fleets))
    table = {
        "group": [*web.names, *web.fleets],
        **{name: np.append(getattr(web, name), none) for name in ("biomass", "pb", "qb", "ee")},
        "trophic_level": np.append(levels, fleet_levels),
        "type": np.append(web.kind, np.full(none.size, FLEET)),
    }
    living = web.kind < DETRITUS
    other = (web.biomass * web.pb * (1 - web.ee))[:, None]
    rates = (
        np.hstack([balance.eaten(web)[:-1], balance.caught(web), other])[living]
        / web.biomass[living, None]
    )
    group, cause = np.nonzero(rates)
    kinds = np.array(["predation"] * len(web.names) + ["fishing"] * none.size + ["other"])
    mortality = {
        "group": np.array(web.names)[living][group],
        "cause": np.array([*web.names, *web.fleets, "other"])[cause],
        "kind": kinds[cause],
        "rate": rates[group, cause],
    }
    names = np.array(web.names)[living]
    shares = [
        js.Layer(
            "stack",
            names,
            100 * rates[:, kinds == kind].sum(axis=1) / rates.sum(axis=1),
            label=kind,
        )
        for kind in ("predation", "fishing", "other")
    ]
    charts = [
        _web_chart(web, levels),
        js.Chart("Causes of mortality", "Group", "Share of total mortality (%)", shares),
    ]
    return js.Result(
        "ecopath",
        "Ecopath mass balance",
        {"balance": table, "mortality": mortality},
        checks=_checks(given, web),
        charts=charts,
    )


def _checks(given: Web, web: Web) -> list[js.Check]:
    checks = [js.Check("Balance", "fail", message) for message in balance.imbalances(web)]
    checks = checks or [js.Check("Balance", "pass", "every EE is between 0 and 1")]
    consumer = web.kind == CONSUMER
    doubts = {
        "the diet sums only roughly to 1": consumer & (np.abs(web.diet.sum(axis=0) - 1) > 0.001),
        "production exceeds what is assimilated": consumer
        & (web.pb > web.qb * (1 - web.unassimilated)),
        "the EE given does not follow from Biomass and PB, and was replaced": np.abs(
            given.ee - web.ee
        )
        > 0.01,
    }
    return checks + [
        js.Check("Inputs", "warn", f"{', '.join(np.array(web.names)[groups])}: {text}.")
        for text, groups in doubts.items()
        if groups.any()
    ]


def _web_chart(web: Web, levels: np.ndarray) -> js.Chart:
    # Stepping by the golden ratio keeps groups of a like level far apart.
    x = (np.argsort(np.argsort(levels)) * 0.618034 + 0.3) % 1
    prey, predator = np.nonzero(web.diet[:-1] > 0.02)
    ends = np.stack([prey, predator], axis=1)
    layers = [
        js.Layer("segments", x[ends], levels[ends], z=web.diet[prey, predator]),
        js.Layer("points", x, levels),
        js.Layer("text", x, levels, z=np.array(web.names)),
    ]
    return js.Chart(
        "Food web",
        "",
        "Trophic level",
        layers,
        caption="A line's width is the prey's share of the diet. Shares under 2% are left out.",
    )
