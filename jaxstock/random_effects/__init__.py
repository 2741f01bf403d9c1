"""Sparsity, factorisations, the inner solve and the Laplace approximation."""
