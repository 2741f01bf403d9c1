"""A recorded graph as arrays, and its evaluation in JAX."""
