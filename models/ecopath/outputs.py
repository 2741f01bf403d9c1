"""From Rpath's files to the balance, its tables and its verdict."""

from pathlib import Path
from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.models.common import tools
from jaxstock.models.ecopath import balance, figures, layout
from jaxstock.models.ecopath.stanzas import SPECIES, STANZAS
from jaxstock.models.ecopath.web import CONSUMER, DETRITUS, FLEET, Web, read_web, warnings


def ecopath(
    model: Any,
    diet: Any,
    *,
    decimal: str | None = None,
    stanza_groups: Any = None,
    stanzas: Any = None,
) -> js.Result:
    """Balance a web given as Rpath's model and diet tables, and its two stanza tables if any.

    Stanza files are looked for beside the model file, unless `stanzas` is False.
    """
    groups = tools.read(model, layout.GROUPS, "model", decimal)
    diets = tools.read(diet, layout.DIET, "diet", decimal)
    split, found = (
        ([None, None], []) if stanzas is False else _stanzas(model, stanza_groups, stanzas, decimal)
    )
    given = read_web(groups, diets, *split)
    notes = [note for rows in (groups, diets, *split) if rows for note in rows.notes]
    web = balance.balanced(given)
    levels, fleet_levels = balance.trophic_levels(web)
    none = np.zeros(len(web.fleets))
    types = np.append(web.kind, np.full(none.size, FLEET))
    table = {
        "group": [*web.names, *web.fleets],
        **{name: np.append(getattr(web, name), none) for name in ("biomass", "pb", "qb", "ee")},
        "trophic_level": np.append(levels, fleet_levels),
        "type": types if (types % 1).any() else types.astype(int),
    }
    living = web.kind < DETRITUS
    other = (web.biomass * web.pb * (1 - web.ee))[:, None]
    rates = (
        np.hstack([balance.eaten(web)[:-1], balance.caught(web), other])[living]
        / web.biomass[living, None]
    )
    group, cause = np.nonzero(rates)
    kinds = np.array(["predation"] * len(web.names) + ["fishing"] * none.size + ["other"])
    mortality = {
        "group": np.array(web.names)[living][group],
        "cause": np.array([*web.names, *web.fleets, "other"])[cause],
        "kind": kinds[cause],
        "rate": rates[group, cause],
    }
    charts = [
        figures.web_chart(web, levels),
        figures.mortality_chart(np.array(web.names)[living], rates, kinds),
    ]
    return js.Result(
        "ecopath",
        "Ecopath mass balance",
        {"balance": table, "mortality": mortality},
        checks=[*_checks(given, web), *found, *notes],
        charts=charts,
    )


def _stanzas(
    model: Any, species: Any, stanzas: Any, decimal: str | None
) -> tuple[list[js.Rows | None], list[js.Check]]:
    """The two stanza tables, as given or as found, and a line on which they are."""
    if species is None:
        species = layout.beside(model, "stanzagroups", "stanzagroup", "stgroups")
    if stanzas is None:
        stanzas = layout.beside(model, "stanzas", "stanza", "stindiv")
    tables = [
        None if source is None else tools.read(source, table, name, decimal)
        for source, table, name in (
            (species, SPECIES, "stanza_groups"),
            (stanzas, STANZAS, "stanzas"),
        )
    ]
    if used := [rows.source for rows in tables if rows and rows.size]:
        return tables, [js.Check("Stanza files", "pass", f"read from {' and '.join(used)}")]
    near = layout.files_in(Path(model).parent) if layout.is_file(model) and not any(tables) else []
    unread = [
        file.name
        for file in near
        if "stanza" in file.name.casefold() and file.name != Path(model).name
    ]
    message = (
        f"not read: {', '.join(unread)}. If this web has stanzas, give their files as "
        "--stanza-groups and --stanzas."
    )
    return tables, [js.Check("Stanza files", "warn", message)] if unread else []


def _checks(given: Web, web: Web) -> list[js.Check]:
    checks = [js.Check("Balance", "fail", message) for message in balance.imbalances(web)]
    checks = checks or [js.Check("Balance", "pass", "every EE is between 0 and 1")]
    wasteful = (web.kind == CONSUMER) & (web.pb > web.qb * (1 - web.unassimilated))
    replaced = np.abs(given.ee - web.ee) > 0.01
    passed_on = (web.fate * (1 - np.eye(web.kind.size))).sum(axis=1)
    unlike = (web.kind == DETRITUS) & (
        web.detritus_input * (1 - np.diag(web.fate)) + passed_on + balance.caught(web).sum(axis=1)
        > 0
    )
    doubts = {
        "production exceeds what is assimilated": wasteful,
        "the EE given does not follow from Biomass and PB, and was replaced": replaced,
        "the pool keeps its DetInput, loses its catch and passes its surplus on by its fates. "
        "Rpath does not, so its figures for detritus will differ": unlike,
    }
    return [*checks, *web.notes, *warnings("Inputs", web.names, doubts)]
