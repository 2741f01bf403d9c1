"""From a model and data to a fit: minimisers, the Hessian, Laplace, the verdict."""
