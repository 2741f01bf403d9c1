"""The VPA's equations: catch at age worked back into numbers, and tuned to surveys."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxstock as js
from jaxstock.fisheries.likelihoods import weighted_mean
from jaxstock.fisheries.mortality import baranov_catch, fishing_from_survivors
from jaxstock.models.common import cohorts, indices

Values = Mapping[str, Any]
_ITERATIONS = 25


def aged(survivors: Array, recruits: Any, plus_group: bool) -> Array:
    """Next year's numbers at age."""
    numbers = jnp.append(recruits, survivors[:-1])
    return numbers.at[-1].add(survivors[-1]) if plus_group else numbers


def spawning(numbers: Any, fishing: Any, data: Values) -> Array:
    """Eggs, which are laid after the fishery. Ages are on the last axis."""
    return (numbers * jnp.exp(-fishing) * data["fecundity"]).sum(axis=-1)


def known_recruits(numbers: Array) -> Array:
    """Every year's but the last, which rest on one catch and the least certain vulnerability."""
    return numbers[:-1, 0]


def following_year(p: Values, data: Values, numbers: Array, fishing: Array) -> Array:
    """Numbers in the year after the last catch. Its recruits are lognormal like earlier ones."""
    logs = jnp.log(known_recruits(numbers))
    deviation = p[cohorts.NEXT] * logs.std() if cohorts.NEXT in p else 0.0
    survivors = numbers[-1] * jnp.exp(-fishing[-1] - p["natural_mortality"])
    return aged(survivors, jnp.exp(logs.mean() + deviation), data["plus_group"])


def _work_back(p: Values, data: Values, vulnerability: Array, years: int) -> tuple[Array, Array]:
    """Numbers and F at age in the last `years`. See plan.py for what each year's plan holds."""
    natural, plan = p["natural_mortality"], {k: v[-years:] for k, v in data["plan"].items()}
    vulnerability = vulnerability[: plan["catch"].shape[1]]

    def by_age(numbers: Array, fishing: Array, year: Values) -> tuple[Array, Array]:
        """A plus group is solved in one pool with the age before it, as they share their F."""
        fishing = jnp.where(year["catch"] > 0, fishing, 0.0)
        if not data["plus_group"]:
            return numbers, fishing
        shares = jnp.stack([1 - year["plus_share"], year["plus_share"]])
        return jnp.append(numbers[:-1], numbers[-1] * shares), jnp.append(fishing, fishing[-1])

    def earlier(later: Array, year: Values) -> tuple[Array, Any]:
        catch, known = year["catch"], year["has_survivors"]
        survivors = later[1:]
        if not data["plus_group"]:
            survivors = jnp.append(survivors, data["oldest_survivors"])
        solved = fishing_from_survivors(catch * known, jnp.where(known, survivors, 1.0), natural)
        # A cohort whose survivors are unknown takes its F from another age.
        borrowed = jnp.append(solved / vulnerability, p["terminal_f"])[year["donor"]]
        borrowed *= vulnerability
        numbers = jnp.where(
            known,
            survivors * jnp.exp(solved + natural),
            catch / baranov_catch(1.0, borrowed, natural),
        )
        numbers, fishing = by_age(numbers, jnp.where(known, solved, borrowed), year)
        return numbers, (numbers, fishing)

    final, terminal = {k: v[-1] for k, v in plan.items()}, p["terminal_f"] * vulnerability
    last, terminal = by_age(final["catch"] / baranov_catch(1.0, terminal, natural), terminal, final)
    before = {k: v[:-1] for k, v in plan.items()}
    _, (numbers, fishing) = jax.lax.scan(earlier, last, before, reverse=True)
    return jnp.vstack([numbers, last]), jnp.vstack([fishing, terminal])


def _past_last_catches(numbers: Array, mortality: Array, data: Values) -> Array:
    """The numbers, with each cohort carried on through the years after its last catch."""

    def later(carried: Array, year: tuple[Array, ...]) -> tuple[Array, Array]:
        numbers = jnp.where(year[2], year[0], carried)
        return aged(numbers * jnp.exp(-year[1]), 0.0, data["plus_group"]), numbers

    years = (numbers, mortality, data["plan"]["rebuilt"])
    return jax.lax.scan(later, numbers[0], years)[1]


def _terminal_vulnerability(p: Values, data: Values) -> tuple[Array, Array]:
    """The last year's V at age, which is that of the years before it, and its last change."""
    ages, partial = data["age"].size, data["partial_ages"]

    def updated(vulnerability: Array, _: None) -> tuple[Array, Array]:
        recent = _work_back(p, data, vulnerability, data["vulnerability_years"] + 1)[1]
        mean = recent[:-1].mean(axis=0)
        new = jnp.where(np.arange(ages) < partial, mean / mean[partial], 1.0)
        return new, ((new - vulnerability) ** 2).sum()

    # The youngest terminal cohort is in no earlier year, so alone it needs no iterating.
    iterations = _ITERATIONS if partial > 1 or data["zero_catches"] else 2
    vulnerability, changes = jax.lax.scan(updated, jnp.ones(ages), length=iterations)
    return vulnerability, changes[-1]


def objective(p: Values, data: Values, phase: js.Phase) -> js.Objective:
    vulnerability, change = _terminal_vulnerability(p, data)
    numbers, fishing = _work_back(p, data, vulnerability, data["year"].size)
    natural = p["natural_mortality"]
    if data["zero_catches"]:
        numbers = _past_last_catches(numbers, fishing + natural, data)
    following = following_year(p, data, numbers, fishing)
    survey = indices.likelihood(
        p, data, cohorts.numbers_seen(data, numbers, fishing, natural, following)
    )
    total, full_fishing = numbers.sum(axis=1), fishing[:, data["partial_ages"]]
    commercial_q = jnp.where(data["effort_seen"] > 0, full_fishing / data["effort"], 1.0)
    components = {"survey": survey.terms.sum(), "vulnerability_penalty": 1e4 * change}
    derived = {
        "numbers": total,
        "recruits": numbers[:, 0],
        **({"eggs": spawning(numbers, fishing, data)} if data["has_fecundity"] else {}),
        "fishing_mortality": full_fishing,
        "vulnerability": vulnerability,
        "survey_q": survey.q,
    }
    reported = {
        "numbers_at_age": numbers,
        "fishing_at_age": fishing,
        "fitted_index": survey.fitted,
        "commercial_q": jnp.where(data["effort_seen"] > 0, commercial_q, jnp.nan),
        "commercial_q_alpha": jnp.exp(
            weighted_mean(jnp.log(commercial_q * total), data["effort_seen"])
        ),
    }
    return js.Objective(components, derived, reported)
