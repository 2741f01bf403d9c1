"""From a problem to a fit: the phase driver, minimisers, the Hessian and the verdict."""
