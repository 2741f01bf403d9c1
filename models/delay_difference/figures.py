"""The delay-difference model's charts."""

import jaxstock as js
from jaxstock.models.common import series


def figures(fit: js.Fit) -> list[js.Chart]:
    data = fit.data
    charts = [
        series.trend_chart(fit, "Biomass", "Biomass (t)", {"": "biomass"}),
        series.trend_chart(fit, "Fishing mortality", "F (per year)", {"": "fishing_mortality"}),
        series.trend_chart(fit, "Recruitment", "Recruits (thousands)", {"": "recruits"}),
    ]
    for name, title, unit in (("catch", "Catch", "t"), ("mean_weight", "Mean weight", "kg")):
        observed = (data[name], fit.reported[f"fitted_{name}"], data[f"{name}_seen"])
        charts += series.fit_charts(title, f"{title} ({unit})", data["year"], {"": observed})
    return charts + series.index_charts(fit)
