"""Figures as plain data, so that a result folder can be drawn without running the model's code."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, get_args

from jaxstock.core.errors import unknown

LayerKind = Literal[
    "line", "points", "bars", "stack", "bubbles", "heatmap", "contour", "cells", "segments",
    "text", "horizontal", "vertical", "region", "quadrants",
]  # fmt: skip


@dataclass(frozen=True, eq=False)
class Layer:
    """One set of marks. `x` holds numbers, or strings for categories.

    - line, points, bars: `y` against `x`. `lower` and `upper` add a band or error bars.
      Strings in `z` name the points for a reader who hovers over them.
    - stack: areas piled on the panel's earlier stack layers.
    - bubbles: at each (`x`, `y`), area by the size of `z` and colour by its sign.
    - heatmap, contour: `z[row of y, column of x]`. A contour draws the given `levels`; for a
      heatmap they are the two ends of a diverging colour scale.
    - cells: equal rectangles centred on (`x`, `y`), coloured by `z`; `levels` is (width, height).
    - segments: `x` and `y` have shape (n, 2); `z` sets relative widths.
    - text: the strings `z` at (`x`, `y`).
    - horizontal, vertical: reference lines at `y` or at `x`.
    - region: the filled shape whose outline is `x` and `y`.
    - quadrants: a Kobe plot's four colours, which meet at (`x[0]`, `y[0]`).

    Layers that share a `panel` share axes, and layers that share a `label` share a colour.
    """

    kind: LayerKind
    x: Any = None
    y: Any = None
    _: KW_ONLY
    z: Any = None
    lower: Any = None
    upper: Any = None
    levels: Any = None
    label: str = ""
    panel: str = ""

    def __post_init__(self) -> None:
        if self.kind not in get_args(LayerKind):
            raise unknown("kind of layer", self.kind, get_args(LayerKind))


@dataclass(frozen=True, eq=False)
class Chart:
    """One figure. Axis labels carry their units, as in "Biomass (t)"."""

    title: str
    x_label: str
    y_label: str
    layers: Sequence[Layer]
    _: KW_ONLY
    caption: str = ""
    z_label: str = ""
    log_x: bool = False
    log_y: bool = False
    from_zero: bool = False
    shared_axes: bool = False
    equal_aspect: bool = False
