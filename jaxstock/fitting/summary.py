"""A fit's stock summary: its main yearly series side by side, with intervals on the log scale."""

from collections.abc import Mapping, Sequence

import numpy as np

from jaxstock.core.errors import InputError, unknown

_Z_95 = 1.959964


@np.errstate(all="ignore")
def summary_table(
    estimates: Mapping[str, np.ndarray], names: Sequence[str]
) -> dict[str, np.ndarray]:
    """A row a year, which is empty for a series that lacks that year."""
    labels = estimates["index"][np.isin(estimates["name"], names)]
    if not all(label.isdecimal() for label in labels):
        raise InputError("The model's summary takes only quantities that are labelled by year.")
    table = {"year": np.unique(labels.astype(int))}
    for name in names:
        own = estimates["name"] == name
        if not own.any():
            raise unknown("quantity", name, set(estimates["name"]), "the model's summary")
        value, rows = estimates["estimate"][own], estimates["index"][own].astype(int)
        reach = np.exp(_Z_95 * estimates["std_error"][own] / np.where(value > 0, value, np.nan))
        for ending, column in (("", value), ("_lower", value / reach), ("_upper", value * reach)):
            table[name + ending] = np.full(table["year"].size, np.nan)
            table[name + ending][np.searchsorted(table["year"], rows)] = column
    return table
