"""What a model is: parameters, priors, tables, settings, charts and checks."""
