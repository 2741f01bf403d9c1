"""What a chart's two drawings share, in Matplotlib and in the browser: colours and panels."""

from jaxstock.core.chart import Chart

# Okabe and Ito's colours, which colour-blind readers can tell apart, then a few more.
COLOURS = (
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#882255",
    "#999933", "#332288", "#44aa99", "#aa4499",
)  # fmt: skip
GREY = "#777777"
# The Kobe colours, by whether a quadrant is right of the centre and above it.
QUADRANTS = {(0, 1): "#f2a49b", (1, 1): "#fbd3a0", (0, 0): "#fdf3b0", (1, 0): "#b7e1b5"}
_GUIDES = ("horizontal", "vertical", "quadrants")


def colours(chart: Chart) -> dict[str, str]:
    """A colour for each label. Those of reference lines come last."""
    labels = dict.fromkeys(layer.label for layer in chart.layers)
    marked = {layer.label for layer in chart.layers if layer.kind not in _GUIDES}
    order = sorted(labels, key=lambda label: label not in marked)
    return {label: COLOURS[at % len(COLOURS)] for at, label in enumerate(order)}


def panels(chart: Chart) -> list[str]:
    return list(dict.fromkeys(layer.panel for layer in chart.layers)) or [""]


def columns(count: int) -> int:
    """How many of so many panels go in a row."""
    return {1: 1, 2: 2, 3: 3, 4: 2}.get(count, 3 if count <= 12 else 5)


def is_tall(chart: Chart) -> bool:
    """Whether its marks need about as much height as width."""
    return any(layer.kind in ("segments", "bubbles", "quadrants") for layer in chart.layers)
