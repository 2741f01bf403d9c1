"""The oldest Plotly that may be installed knows all that the report asks of it.

Plotly passes over an attribute that it does not know, so a chart would be wrong without an error.
Before adding one to `plotly_floor.txt`, run this file with that release first on the path:

    pip install --no-deps --target old plotly==RELEASE
    PYTHONPATH=old pytest tests/report
"""

import re
import tomllib
from pathlib import Path

import pytest
from conftest import ROOT
from packaging.requirements import Requirement
from packaging.version import Version

import jaxstock as js

RELEASE, *KNOWN = Path(__file__).with_name("plotly_floor.txt").read_text().split()
X, Y = [1, 2, 3], [1.0, 20.0, 300.0]
WORDS = [f"word {at}" for at in range(70)]
LAYERS = [
    js.Layer("line", X, Y, lower=X, upper=Y, label="Line", panel="North"),
    js.Layer("points", X, Y, label="Points", panel="South"),
    js.Layer("horizontal", y=[2], label="Limit", panel="South"),
]
MARKS = [
    *(js.Layer(kind, X, Y, z=X) for kind in ("bars", "stack", "bubbles", "region")),
    js.Layer("text", X, Y, z=list("abc")),
    js.Layer("heatmap", X, X, z=[Y] * 3, levels=(0, 9)),
    js.Layer("contour", X, X, z=[Y] * 3, levels=[5]),
    js.Layer("quadrants", [1.0], [1.0]),
]
CHARTS = [
    js.Chart("Logs", "x", "y", LAYERS, log_y=True, shared_axes=True),
    js.Chart("Marks", "x", "y", MARKS, from_zero=True, equal_aspect=True),
    js.Chart("Words", "x", "y", [js.Layer("points", WORDS, [1.0] * len(WORDS))]),
]
# Draws each chart again, and looks up what Plotly is given in its own schema.
ASKED = r"""() => {
    const [schema, keys, unknown] = [Plotly.PlotSchema.get(), new Set(), new Set()];
    const look = (given, known) => {
        if (known.valType || !(given instanceof Object)) return;
        if (known.items) return given.forEach((item) => look(item, Object.values(known.items)[0]));
        for (const [numbered, inner] of Object.entries(given)) {
            const key = numbered.replace(/(?<=axis)\d+$/, "");
            keys.add(key);
            if (key in known) look(inner, known[key]);
            else unknown.add(key);
        }
    };
    Plotly.newPlot = (element, traces, layout) => {
        for (const trace of traces) look(trace, schema.traces[trace.type].attributes);
        look(layout, { ...schema.layout.layoutAttributes, ...schema.traces.bar.layoutAttributes });
    };
    for (const [element, chart] of charts) drawChart(element, chart, grids.get(element));
    return [[...keys], [...unknown]];
}"""


def test_the_declared_floor_is_a_release_that_was_tried():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    (plotly,) = (Requirement(text) for text in project["dependencies"] if re.match("plotly", text))
    (floor,) = (part.version for part in plotly.specifier if part.operator == ">=")
    assert Version(floor) >= Version(RELEASE)


@pytest.mark.slow
def test_the_report_asks_only_for_what_that_release_knows(opened, tmp_path):
    js.Result("example", "Example", {"example": {"x": X}}, charts=CHARTS).save(tmp_path)
    page = opened(js.write_report(tmp_path).parent)
    page.wait_for_selector(".chart:not([data-state])", state="detached")
    keys, unknown = page.evaluate(ASKED)
    assert unknown == []
    assert set(keys) == set(KNOWN)
