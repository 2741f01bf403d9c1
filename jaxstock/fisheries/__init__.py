"""Pure building blocks for models. They work inside an objective and know nothing of the engine."""
