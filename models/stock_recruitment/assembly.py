"""The model, apart from the package so that the covariate tests can fit it."""

import jaxstock as js
from jaxstock.models.stock_recruitment import dynamics, figures, inputs

model: js.Model = js.Model(
    dynamics.objective,
    inputs.parameters,
    name="stock-recruitment",
    tables=inputs.TABLES,
    settings=inputs.SETTINGS,
    prepare=inputs.prepare,
    labels=lambda data: {"predicted_recruits": data["year"]},
    units={"predicted_recruits": "millions"},
    figures=figures.figures,
    simulate=lambda values, data, rng: dynamics.with_weights(
        data, js.simulate_observations(model, values, data, rng)
    ),
)
