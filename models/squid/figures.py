"""The squid model's charts."""

import jaxstock as js
from jaxstock.models.common import indices
from jaxstock.models.common.charts import trend_chart
from jaxstock.models.squid.dynamics import FISHERIES


def figures(fit: js.Fit) -> list[js.Chart]:
    catches = [
        js.Layer("stack", fit.data["year"], row, label=name)
        for name, row in zip(FISHERIES, fit.data["catch"], strict=True)
    ]
    biomasses = {"On 1 January": "biomass", "Recruitment": "recruitment"}
    return [
        trend_chart(fit, "Biomass", "Biomass (t)", biomasses),
        trend_chart(fit, "Depletion", "Share of unfished biomass", {"": "depletion"}),
        js.Chart("Catch", "Year", "Catch (t)", catches, from_zero=True),
        *indices.charts(fit, "Index (its own units)"),
    ]
