"""The delay-difference model's charts."""

import jaxstock as js
from jaxstock.models.common import indices
from jaxstock.models.common.charts import fit_charts, trend_chart


def figures(fit: js.Fit) -> list[js.Chart]:
    data = fit.data
    charts = [
        trend_chart(fit, "Biomass", "Biomass (t)", {"": "biomass"}),
        trend_chart(fit, "Fishing mortality", "F (per year)", {"": "fishing_mortality"}),
        trend_chart(fit, "Recruitment", "Recruits (thousands)", {"": "recruits"}),
    ]
    for name, title, unit in (("catch", "Catch", "t"), ("mean_weight", "Mean weight", "kg")):
        observed = (data[name], fit.reported[f"fitted_{name}"], data[f"{name}_seen"])
        charts += fit_charts(title, f"{title} ({unit})", data["year"], {"": observed})
    return charts + indices.charts(fit)
