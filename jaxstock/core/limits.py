"""Sizes past which input is refused at once. All are far above real use."""

from jaxstock.core.errors import InputError

FILE_BYTES = 500_000_000
YEARS = 2_000
BINS = 2_000
FIXED_EFFECTS = 10_000
RANDOM_EFFECTS = 1_000_000
DENSE_RANDOM_EFFECTS = 1_000
FACTOR_ENTRIES = 25_000_000
JOBS = 1_000_000
POSTERIOR_VALUES = 500_000_000
PROJECTED_VALUES = 50_000_000


def require_few_enough(jobs: int) -> None:
    if jobs > JOBS:
        raise InputError(f"That is {jobs:,} jobs; the limit is {JOBS:,}.")


def require_room_for_draws(values: int) -> None:
    if values > POSTERIOR_VALUES:
        raise InputError(
            f"That would keep more than {POSTERIOR_VALUES:,} values. Keep fewer draws, and thin."
        )


def require_room_to_project(years: int, draws: int, scenarios: int) -> None:
    if years > YEARS or years * draws * scenarios > PROJECTED_VALUES:
        raise InputError(
            f"The limits are {YEARS:,} years, and {PROJECTED_VALUES:,} for years times draws "
            "times scenarios."
        )
