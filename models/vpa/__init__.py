"""Virtual population analysis tuned to surveys (Martell et al. 2000). See docs/models/vpa.md."""

import jaxstock as js
from jaxstock.models.common import series
from jaxstock.models.vpa import checks, dynamics, figures, inputs

__all__ = ["model"]

model = js.Model(
    dynamics.objective,
    inputs.PARAMETERS,
    name="vpa",
    tables=inputs.TABLES,
    settings=inputs.SETTINGS,
    prepare=inputs.prepare,
    labels=inputs.labels,
    units={
        **dict.fromkeys(("numbers", "recruits", "eggs"), "millions"),
        **dict.fromkeys(("terminal_f", "natural_mortality", "fishing_mortality"), "per year"),
    },
    key_quantities=("terminal_f", "natural_mortality", "numbers", "recruits"),
    figures=figures.figures,
    checks=checks.checks,
    simulate=lambda values, data, rng: {"index": series.redrawn(values, data, "index", rng)},
)
