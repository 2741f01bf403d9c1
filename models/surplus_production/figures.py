"""The surplus production model's charts."""

import jaxstock as js
from jaxstock.models.common import indices
from jaxstock.models.common.charts import trend_chart


def figures(fit: js.Fit) -> list[js.Chart]:
    status = {"Biomass": "biomass_over_msy", "Harvest rate": "harvest_rate_over_msy"}
    ratios = [fit.layer(name, log=True, label=label) for label, name in status.items()]
    path = [
        js.Layer("line", ratios[0].y, ratios[1].y),
        js.Layer("points", ratios[0].y, ratios[1].y),
    ]
    ends = js.Layer(
        "text", ratios[0].y[[0, -1]], ratios[1].y[[0, -1]], z=fit.data["year"][[0, -1]].astype(str)
    )
    one = js.Layer("horizontal", y=[1])
    return [
        trend_chart(fit, "Biomass", "Biomass (t)", {"": "biomass"}),
        js.Chart("Status", "Year", "Ratio to its value at MSY", [*ratios, one], from_zero=True),
        js.Chart(
            "Kobe plot",
            "Biomass / biomass at MSY",
            "Harvest rate / rate at MSY",
            [*path, ends, one, js.Layer("vertical", [1])],
        ),
        *indices.charts(fit),
    ]
