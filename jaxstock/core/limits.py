"""Sizes past which input is refused at once. All are far above real use."""

FILE_BYTES = 500_000_000
YEARS = 2_000
BINS = 2_000
FIXED_EFFECTS = 10_000
RANDOM_EFFECTS = 1_000_000
DENSE_RANDOM_EFFECTS = 1_000
JOBS = 1_000_000
