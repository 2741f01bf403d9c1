"""The VPA's lines in the verdict: assumptions that its catches or settings put in doubt."""

from collections.abc import Mapping
from typing import Any

import jaxstock as js
from jaxstock.models.common import indices

Values = Mapping[str, Any]
_MOST_ASSUMED = 0.25
# A plus group raises the survival that the catches show by 1 / (1 - survival).
_MOST_RISE = 1.4


def checks(values: Values, data: Values) -> list[js.Check]:
    doubts = {
        "Oldest age": _oldest_age(data),
        "Plus group": _unmarked_plus_group(data),
        "Zero catches": _zero_catches(values, data),
        "Fecundity": _fecundity(data),
    }
    warnings = [js.Check(name, "warn", message) for name, message in doubts.items() if message]
    return warnings + indices.checks(values, data)


def _oldest_age(data: Values) -> str:
    before, last = data["age"][-2:]
    if data["oldest_age_rule"] == "survivors" or data["fully_vulnerable_age"] < last:
        return ""
    return (
        f"ages {before} and {last} are given one F, though fully_vulnerable_age is {last}. Set it "
        f"to {before} if that is so. If not, add older ages, or set oldest_survivors."
    )


def _unmarked_plus_group(data: Values) -> str:
    catch, last = data["catch"], data["age"][-1]
    if data["plus_group"] or data["fully_vulnerable_age"] > last - 2:
        return ""
    later, earlier = catch[1:, -2:].sum(axis=0), catch[:-1, -3:-1].sum(axis=0)
    if not earlier.all() or later[1] / earlier[1] <= _MOST_RISE * later[0] / earlier[0]:
        return ""
    return (
        f"a cohort's catch at age {last} is {later[1] / earlier[1]:.0%} of that a year before, "
        f"against {later[0] / earlier[0]:.0%} at age {last - 1}. If it holds the older ages too, "
        f"write it '{last}+', or M will be too low."
    )


def _zero_catches(values: Values, data: Values) -> str:
    plan = data["plan"]
    assumed = ~plan["rebuilt"]
    # In these years no age could lend an F, so the terminal F stood in.
    assumed[:-1] |= (plan["donor"][:-1, :1] == plan["donor"].shape[1]) & (data["catch"][:-1] > 0)
    share = (values["numbers_at_age"] * assumed).sum(axis=1) / values["numbers"]
    if not share.max() > _MOST_ASSUMED:
        return ""
    return (
        f"{share.max():.0%} of the numbers in {data['year'][share.argmax()]} rest on the F of "
        f"other ages or years, above {_MOST_ASSUMED:.0%}, as their own cohorts end in zero "
        "catches. Pool the old ages in a plus group, or drop a last year with little catch."
    )


def _fecundity(data: Values) -> str:
    if data["has_fecundity"]:
        return ""
    return (
        f"none is given for the {data['age'].size} ages, so there are no eggs, and advice takes "
        f"ages {data['fully_vulnerable_age']} and over as the spawners. Set fecundity."
    )
