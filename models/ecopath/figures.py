"""The figures of a balanced web."""

import numpy as np

import jaxstock as js
from jaxstock.models.ecopath.web import Web


def mortality_chart(names: np.ndarray, rates: np.ndarray, kinds: np.ndarray) -> js.Chart:
    """`rates` has a row a group, and a column for each cause, of one of the `kinds`."""
    shares = [
        js.Layer(
            "stack",
            names,
            100 * rates[:, kinds == kind].sum(axis=1) / rates.sum(axis=1),
            label=kind,
        )
        for kind in ("predation", "fishing", "other")
    ]
    return js.Chart("Causes of mortality", "Group", "Share of total mortality (%)", shares)


def web_chart(web: Web, levels: np.ndarray) -> js.Chart:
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
