"""Split pools: the juveniles and adults of one species, at the balance."""

from typing import Any

import numpy as np

import jaxstock as js
from jaxstock.models.ecopath.names import positions
from jaxstock.models.ecopath.web import CONSUMER, Web


def split_pools(rows: js.Rows, web: Web) -> tuple[dict[str, Any], list[js.Check]]:
    """The pools that are listed, and one for each other species that has two stanzas."""
    listed = set(
        zip(*(positions(rows, k, web.names).tolist() for k in ("juvenile", "adult")), strict=True)
    )
    added = [one for one in web.species if one.groups.size > 1 and tuple(one.groups) not in listed]
    parts = [rows]
    for one in added:
        if one.groups.size > 2 or not 2 <= one.rows["first"][1] <= 600:
            raise js.InputError(
                f"{one.rows.source}: Ecosim links a species' stanzas only if there are two, split "
                f"at 2 to 600 months, unlike {', '.join(one.rows['group'])}. Merge them into two. "
                "Or take them out of both stanza tables, to run them as separate groups."
            )
        columns = {
            "juvenile": one.rows["group"][:1],
            "adult": one.rows["group"][1:],
            "months": one.rows["first"][1:],
            "growth_k": np.array([one.growth_k]),
        }
        parts.append(js.Rows(columns, one.rows.source, one.rows.lines[:1]))
    every = js.Rows(
        {name: np.concatenate([part[name] for part in parts]) for name in rows},
        " or ".join(dict.fromkeys(part.source for part in parts if part.size)),
        np.concatenate([part.lines for part in parts]),
    )
    message = (
        f"{len(added)} species run as split pools of juveniles and adults, so their dynamics "
        "differ from Rsim's stanzas. Wmat and RecPower are not used."
    )
    return _balanced(every, web), [js.Check("Stanzas", "warn", message)] if added else []


def _balanced(rows: js.Rows, web: Web) -> dict[str, Any]:
    """Cohorts and adult growth that hold Ecopath's biomasses exactly, for one recruit a month."""
    juvenile, adult = positions(rows, "juvenile", web.names), positions(rows, "adult", web.names)
    both = np.concatenate([juvenile, adult])
    doubled = np.bincount(both, minlength=len(web.names)) > 1
    rows.refuse(doubled[juvenile] | doubled[adult], "a group can be in only one pool, once.")
    rows.refuse(
        (web.kind[juvenile] != CONSUMER) | (web.kind[adult] != CONSUMER),
        "both groups of a pool must be consumers.",
    )
    ages = np.arange(1, rows["months"].max(initial=1) + 1)
    numbers = np.exp(-web.pb[juvenile, None] / 12 * (ages - 1)) * (ages <= rows["months"][:, None])
    growth = web.biomass[juvenile] / (numbers @ ages)
    oldest = (ages == rows["months"][:, None]).astype(float)
    graduates, survival, rho = (
        (numbers * oldest).sum(axis=1),
        np.exp(-web.pb[adult] / 12),
        np.exp(-rows["growth_k"] / 12),
    )
    adults = graduates / (1 - survival)
    gain = web.biomass[adult] * (1 - survival * rho) - graduates * growth * rows["months"]
    rows.refuse(
        gain <= 0,
        "{juvenile} would bring more biomass than {adult} loses. Raise months or growth_k, or "
        "change their biomasses.",
    )
    identity = np.eye(len(web.names))
    return {
        "juvenile": identity[juvenile],
        "adult": identity[adult],
        "oldest": oldest,
        "numbers": numbers,
        "weights": growth[:, None] * ages,
        "growth": growth,
        "adults": adults,
        "alpha": gain / (survival * adults),
        "rho": rho,
    }
