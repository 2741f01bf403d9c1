"""The bundled models, each written against the public interface."""

# The name in a run file, and the module that holds the model.
MODELS = {
    "length": "length",
    "vpa": "vpa",
    "synthesis": "synthesis",
    "delay-difference": "delay_difference",
    "stock-recruitment": "stock_recruitment",
    "hake-share": "predators",
    "squid": "squid",
    "surplus-production": "surplus_production",
    "ecosim": "ecosim",
    "state-space-age": "state_space_age",
}
