"""A chart as the JSON that the page's scripts draw, and the library that they draw it with."""

import base64
import functools
import importlib.util
import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jaxstock.core.chart import Chart, Layer
from jaxstock.core.errors import InputError
from jaxstock.report import style

_SWITCHES = ("log_x", "log_y", "from_zero", "shared_axes", "equal_aspect")


@functools.cache
def plotly_bundle() -> bytes:
    """Plotly's JavaScript. Its package is found and not imported, which would take far longer."""
    spec = importlib.util.find_spec("plotly")
    for folder in (spec and spec.submodule_search_locations) or ():
        if (bundle := Path(folder, "package_data", "plotly.min.js")).is_file():
            return bundle.read_bytes()
    raise InputError("The report's charts need the package plotly. Run: pip install plotly")


def embedded(chart: Chart) -> str:
    """JSON with no "<" in it, so that no text can end the element that holds it."""
    colours = style.colours(chart)
    groups = {label: at for at, label in enumerate(colours)}
    panels = []
    for title in style.panels(chart):
        layers = [one for layer in chart.layers if layer.panel == title for one in _single(layer)]
        words = {axis: _words([getattr(layer, axis) for layer in layers]) for axis in "xy"}
        plain = [
            _layer(layer, words) | {"colour": colours[layer.label], "group": groups[layer.label]}
            for layer in layers
        ]
        panels.append({"title": str(title), "words": words, "layers": plain})
    about = {
        **{name: str(getattr(chart, name)) for name in ("x_label", "y_label", "z_label")},
        **{name: bool(getattr(chart, name)) for name in _SWITCHES},
        "tall": style.is_tall(chart),
        "columns": style.columns(len(panels)),
        "panels": panels,
    }
    return json.dumps(about, separators=(",", ":")).replace("<", "\\u003c")


def _single(layer: Layer) -> Iterator[Layer]:
    """A line or points whose `y` is a matrix has a series in each column."""
    if layer.kind in ("line", "points") and np.ndim(layer.y) == 2:
        yield from (replace(layer, y=column) for column in np.transpose(layer.y))
    else:
        yield layer


def _words(arrays: Sequence[Any]) -> list[str]:
    """An axis's categories, in order. The layers then give their places in this list."""
    texts = [array for array in map(np.ravel, arrays) if array.dtype.kind == "U"]
    return list(dict.fromkeys(word for array in texts for word in array.tolist()))


def _layer(layer: Layer, words: dict[str, list[str]]) -> dict[str, Any]:
    plain: dict[str, Any] = {"kind": layer.kind, "label": str(layer.label)}
    for name in ("x", "y", "z", "lower", "upper", "levels"):
        if getattr(layer, name) is None:
            continue
        values = np.asarray(getattr(layer, name))
        if name == "z" and (layer.kind == "text" or values.dtype.kind == "U"):
            plain["texts"] = list(map(str, values.ravel().tolist()))
        elif (layer.kind, name, values.ndim) == ("contour", "levels", 0):
            plain["count"] = int(values)
        elif name in words and values.dtype.kind == "U":
            place = {word: at for at, word in enumerate(words[name])}
            plain[name] = _numbers([place[word] for word in values.ravel().tolist()])
        elif name in ("lower", "upper") and not values.ndim:
            plain[name] = _numbers(np.full(np.size(layer.y), values))
        else:
            plain[name] = _numbers(values)
    if layer.kind == "quadrants":
        plain["shades"] = [[*sides, shade] for sides, shade in style.QUADRANTS.items()]
    return plain


def _numbers(values: Any) -> str:
    """Doubles in base64: exact, and many times quicker to write than decimals."""
    return base64.b64encode(np.asarray(values, dtype="<f8").tobytes()).decode()
