"""Many jobs at once: threads, one vectorised call, or Dask."""
