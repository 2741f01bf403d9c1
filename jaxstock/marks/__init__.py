"""Reading the marks of a model, for its figures and diagnostics."""
