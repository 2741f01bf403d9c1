"""What a model is: parameters, priors, data, declarations, and compiling."""
