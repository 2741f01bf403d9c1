"""A simulated food web: foraging arenas with explicit search and exchange rates, link by link."""

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

# The share made by photosynthesis, biomass, PB and QB.
GROUPS = {
    "Seals": (0, 0.05, 0.1, 20),
    "Cod": (0, 2, 0.6, 3),
    "Herring": (0, 6, 1, 6),
    "Shrimp": (0, 3, 1.2, 7),
    "Krill": (0, 12, 8, 30),
    "Flagellates": (0.6, 6, 25, 40),
    "Diatoms": (1, 15, 50, 0),
}
DIETS = {
    "Seals": {"Cod": 0.3, "Herring": 0.7},
    "Cod": {"Herring": 0.3, "Shrimp": 0.3, "Krill": 0.3, "Import": 0.1},
    "Herring": {"Krill": 1},
    "Shrimp": {"Krill": 0.6, "Flagellates": 0.4},
    "Krill": {"Flagellates": 0.2, "Diatoms": 0.8},
    "Flagellates": {"Diatoms": 1},
}
NAMES = list(GROUPS)


def tables():
    model = pd.DataFrame(GROUPS, ["Type", "Biomass", "PB", "QB"]).T.assign(EE=np.nan)
    return {"model": model.rename_axis("Group"), "diet": pd.DataFrame(DIETS).rename_axis("Group")}


def simulate(controls, fishing, known):
    """Biomass by year, 120th of a year (both ends) and group.

    `controls` has k by (prey, predator), where it is not 0.3. `fishing` has a row a year, and so
    has `known`, which is NaN for a group that is not forced.
    """
    own, start, pb, qb = np.array(list(GROUPS.values()), float).T
    links, lost = [], pb * start
    for predator, diet in DIETS.items():
        for prey, share in diet.items():
            i, j = [*NAMES, "Import"].index(prey), NAMES.index(predator)
            flow, k = start[j] * qb[j] * (1 - own[j]) * share, controls.get((prey, predator), 0.3)
            prey_start = [*start, 1][i]
            exchange = (1 + k) / (1 - k) * flow / prey_start
            search = 2 * flow * exchange / (start[j] * (exchange * prey_start - flow))
            links.append((i, j, search, exchange))
            if prey != "Import":
                lost[i] -= flow

    def change(_, b, year):
        b = np.append(b, 1)
        net = np.append(own * pb * 2 / (1 + b[:-1] / start) - lost / start - fishing[year], 0) * b
        for i, j, search, exchange in links:
            eaten = search * exchange * b[i] * b[j] / (2 * exchange + search * b[j])
            net[i] -= eaten
            net[j] += eaten * pb[j] / qb[j]
        return net[:-1] * np.isnan(known[year])

    paths, b = [], start
    for year in range(len(fishing)):
        b = np.where(np.isnan(known[year]), b, known[year])
        times = np.linspace(0, 1, 121)
        paths.append(solve_ivp(change, (0, 1), b, "LSODA", times, args=(year,), rtol=1e-8).y.T)
        b = paths[-1][-1]
    return np.array(paths)
