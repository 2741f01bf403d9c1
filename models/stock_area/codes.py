"""Telling a logbook's codes for "not known" from its measurements, and finding stray tows."""

from dataclasses import replace

import numpy as np

import jaxstock as js

NINES = (9, 9.9, 9.99, 9.999, 9.9999, 99, 99.9, 99.99, 99.999, 99.9999, 999, 999.9, 999.99,
         999.999, 999.9999, 9999, 9999.9, 9999.99, 99999, 999999, 9999999, 99999999)  # fmt: skip
_OTHERS = (1, 8, 77, 88, 98, 777, 888, 998, 7777, 8888, 9998)
# No amount is negative, so these are always codes there.
NEGATIVE = tuple(-code for code in (*NINES, *_OTHERS))
# Vessel transponders write latitude 91 and longitude 181.
POSITION = (0, 91, 181, *NINES, *_OTHERS, *NEGATIVE)
# What spreadsheets and databases put in an empty date.
_DATES = np.array(["1899-12-30", "1899-12-31", "1900-01-01"], dtype="datetime64[D]")
_EARTH_RADIUS = 6371.0


def without_codes(rows: js.Rows) -> tuple[js.Rows, list[js.Check]]:
    """The tows with codes emptied, for the codes that could also be true values."""
    longitude, latitude, date = rows["longitude"], rows["latitude"], rows["date"]
    unplaced = _coded_positions(longitude, latitude)
    coded = {
        "longitude": unplaced,
        "latitude": unplaced,
        "date": np.isin(date, _DATES) | (date >= np.datetime64("9999-01-01")),
        **{name: _coded_amounts(rows[name]) for name in ("catch", "depth", "effort")},
    }
    columns = dict(rows) | {
        name: np.where(found, np.datetime64("NaT") if name == "date" else np.nan, rows[name])
        for name, found in coded.items()
    }
    emptied = [
        f"{found.sum():,} of {'position' if name == 'latitude' else name} "
        f"(first on line {rows.lines[found][0]})"
        for name, found in coded.items()
        if found.any() and name != "longitude"
    ]
    messages = [f"values read as codes for missing: {', '.join(emptied)}."] if emptied else []
    for name in ("longitude", "latitude", "catch", "depth", "effort"):
        values = columns[name]
        candidates = POSITION if name in ("longitude", "latitude") else NINES
        suspect = np.isin(values, candidates)
        rest = values[~suspect & (np.abs(values) > 0)]
        if suspect.any() and _piled(values[suspect], rest) and (rest.size or 0 in candidates):
            found, counts = np.unique(values[suspect], return_counts=True)
            messages.append(
                f"{counts.max():,} tows have a {name} of exactly {found[counts.argmax()]:g}. It is "
                "possible here, so they were kept. If it is a code, empty those cells."
            )
    return replace(rows, columns=columns), [js.Check("Codes", "warn", text) for text in messages]


def _piled(suspects: np.ndarray, others: np.ndarray) -> bool:
    """Whether a suspect value repeats far more than rounding makes any other repeat."""

    def most(values: np.ndarray) -> int:
        return int(np.unique(values, return_counts=True)[1].max(initial=1))

    return most(suspects) > 5 and most(suspects) > 5 * most(others)


def _coded_amounts(values: np.ndarray) -> np.ndarray:
    """A run of nines is a code when it lies well beyond every other value."""
    nines = np.isin(values, NINES) & (values >= 99)
    largest = np.max(values, where=~nines & (values > 0), initial=0)
    return nines & (values > 1.5 * largest) & (largest > 0)


def _coded_positions(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """A value such as -9 is a true position only among tows that have no such value."""
    from scipy.spatial import KDTree

    across, up = np.isin(longitude, POSITION), np.isin(latitude, POSITION)
    known = ~np.isnan(longitude + latitude)
    suspect, clean = known & (across | up), known & ~across & ~up
    coded = (longitude == 0) & (latitude == 0)
    if not (suspect.any() and clean.any()):
        return coded | (across & up)
    ground = KDTree(_cells(_in_space(longitude[clean], latitude[clean]), 2.0)[0])
    # Sparse or coarsely rounded positions lie further from their neighbours.
    spacing = np.quantile(ground.query(ground.data, 2)[0][:, 1], 0.9, method="lower")
    gaps = ground.query(_in_space(longitude[suspect], latitude[suspect]))[0]
    coded[suspect] |= gaps > np.clip(3 * spacing, 25, 200)
    pairs, both = longitude + 1j * latitude, across & up & ~coded
    for pair in np.unique(pairs[both]):
        coded |= (pairs == pair) & _piled(pairs[pairs == pair], pairs[clean])
    return coded


def _in_space(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """Kilometres from the Earth's centre, in which the 180th meridian is no edge."""
    east, north = np.radians(longitude), np.radians(latitude)
    axes = [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    return _EARTH_RADIUS * np.stack(axes, axis=1)


def _cells(points: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray]:
    """One point from each occupied cube, and each point's cube: a million tows become a few."""
    keys = np.round(points / size).astype(np.int64) @ np.array([1, 2**20, 2**40])
    _, first, cell = np.unique(keys, return_index=True, return_inverse=True)
    return points[first], cell


def far_tows(rows: js.Rows) -> np.ndarray:
    """Each tow's kilometres from the main ground if it is a stray, and otherwise 0.

    Tows are chained into grounds by gaps no wider than the fishery's own radius. A ground is a
    stray if it is tiny, has one longitude or latitude, or lies in another ocean.
    """
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    points = _in_space(rows["longitude"], rows["latitude"])
    radius = np.quantile(np.linalg.norm(points - np.median(points, axis=0), axis=1), 0.75)
    link = float(np.clip(2 * radius, 50, 500))
    cells, cell = _cells(points, link / 8)
    tree = KDTree(cells)
    grounds = connected_components(tree.sparse_distance_matrix(tree, link), directed=False)[1]
    counts = np.bincount(grounds[cell])
    main, distances = KDTree(cells[grounds == counts.argmax()]), np.zeros(rows.size)
    for ground in np.delete(np.arange(counts.size), counts.argmax()):
        at = grounds[cell] == ground
        gaps = main.query(points[at])[0]
        constant = not (np.ptp(rows["longitude"][at]) and np.ptp(rows["latitude"][at]))
        if counts[ground] <= 0.05 * rows.size or constant or gaps.min() > 2000:
            distances[at] = 2 * _EARTH_RADIUS * np.arcsin(np.minimum(gaps / _EARTH_RADIUS / 2, 1))
    return distances
