"""The report in a real browser, from a local file and offline."""

from typing import get_args

import numpy as np
import pytest
from simulators.linear_stock import MODEL, simulated

import jaxstock as js
from jaxstock import Chart, Layer
from jaxstock.core.chart import LayerKind

X, Y = np.arange(2001, 2006), np.array([3.0, 1.5, 4.25, 2.0, 5.0])
GAP = np.where(X == 2003, np.nan, Y)
GRID = np.outer([1.0, 2, 3], Y)
# A layer of each kind, with the marks that it must leave in the page and how many.
KINDS = {
    "line": (Layer("line", X, GAP, lower=GAP - 1, upper=GAP + 1), ".scatterlayer .js-line", 2),
    "points": (Layer("points", list("abcde"), GAP, lower=Y - 1, upper=Y + 1), ".point", 4),
    "bars": (Layer("bars", X, Y - 2.5), ".barlayer .point", 5),
    "stack": (Layer("stack", X, Y), ".js-fill", 1),
    "bubbles": (Layer("bubbles", X, Y, z=[1, -2, 0, np.nan, 3]), ".point", 3),
    "heatmap": (Layer("heatmap", X, list("abc"), z=GRID, levels=(0, 9)), ".hm image", 1),
    "contour": (Layer("contour", X, [1, 2, 3], z=GRID, levels=[5, 7]), ".contourlevel", 2),
    "cells": (Layer("cells", [0, 1, 900], [0, 2, 2], z=[1, 2, 3], levels=(1, 2)), ".hm image", 1),
    "segments": (Layer("segments", [[0, 1], [2, 3]], [[0, 1], [1, 0]], z=[1, 3]), ".js-line", 2),
    "text": (Layer("text", X, Y, z=list("vwxyz")), ".textpoint text", 5),
    "horizontal": (Layer("horizontal", y=[1, 2], label="Limit"), ".shapelayer path", 2),
    "vertical": (Layer("vertical", [1.5]), ".shapelayer path", 1),
    "region": (Layer("region", [0, 1, 1], [0, 0, 1]), ".js-fill", 1),
    "quadrants": (Layer("quadrants", [1.0], [1.0]), ".shapelayer path", 4),
}


def reported(folder, charts, title="Simulated"):
    js.Result("example", title, {"example": {"x": X}}, charts=charts).save(folder)
    return js.write_report(folder).parent


def all_drawn(page):
    page.wait_for_selector(".chart:not([data-state])", state="detached")
    assert page.locator(".chart:not([data-state=drawn])").count() == 0
    assert page.errors == [] and page.requests == [page.url]
    return page.locator(".chart")


def marks(chart, selector):
    """How many marks are inside the chart's own box, those of its legend aside."""
    return chart.evaluate(
        """(chart, selector) => [...chart.querySelectorAll(selector)].filter((mark) => {
            const [own, all] = [mark, chart].map((element) => element.getBoundingClientRect());
            return !mark.closest(".legend") && own.width + own.height > 0 && own.left >= all.left
                && own.right <= all.right && own.top >= all.top && own.bottom <= all.bottom;
        }).length""",
        selector,
    )


def hovered(page, mark):
    mark.evaluate("mark => mark.scrollIntoView({block: 'center'})")
    box = mark.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    page.wait_for_selector(".hovertext")
    return page.locator(".hovertext tspan.line").all_text_contents()


@pytest.mark.slow
def test_every_kind_of_layer_is_drawn(opened, tmp_path):
    assert set(KINDS) == set(get_args(LayerKind))
    charts = [Chart(kind, "x", "y", [layer]) for kind, (layer, _, _) in KINDS.items()]
    on_logs = [Layer("points", [1, 100], [10, 1000]), Layer("horizontal", y=[1000])]
    charts.append(Chart("Logs", "x", "y", on_logs, log_x=True, log_y=True))
    unknown = [Layer(kind, X, X * np.nan, z=X * np.inf) for kind in ("line", "bars", "bubbles")]
    charts += [Chart("Unknown", "x", "y", unknown), Chart("Empty", "", "", [])]
    drawn = all_drawn(opened(reported(tmp_path, charts)))
    found = {kind: marks(drawn.nth(at), KINDS[kind][1]) for at, kind in enumerate(KINDS)}
    assert found == {kind: count for kind, (_, _, count) in KINDS.items()}
    logs = drawn.nth(len(KINDS))
    point, line = (logs.locator(s).last.bounding_box() for s in (".point", ".shapelayer path"))
    assert point["y"] < line["y"] < point["y"] + point["height"]


@pytest.mark.slow
def test_hover_gives_values_and_the_legend_switches_a_series_in_every_panel(opened, tmp_path):
    layers = [
        Layer("points", X, Y * times, lower=Y - 1, upper=Y + 9, label=label, panel=panel)
        for panel in ("North", "South")
        for label, times in (("Low", 1), ("High", 2))
    ]
    cells = Layer("cells", [10, 12, 14], [5, 5, 5], z=[0.1, 0.25, 0.4], levels=(2, 1))
    charts = [Chart("A", "Year", "Index", layers), Chart("B", "x", "y", [cells], z_label="Tows")]
    page = opened(reported(tmp_path, charts))
    chart = all_drawn(page).first
    words = hovered(page, chart.locator(".scatterlayer .point").nth(2))
    assert words == ["North, Low", "Year: 2003", "Index: 4.25", "Interval: 3.25 to 13.25"]
    assert chart.locator(".legendtext").all_text_contents() == ["Low", "High"]
    chart.locator(".legendtoggle").first.click()
    chart.locator(".scatterlayer .point").nth(10).wait_for(state="detached")
    assert marks(chart, ".point") == 10 and marks(chart, ".js-line") == 10
    assert hovered(page, page.locator(".hm image")) == ["x: 12", "y: 5", "Tows: 0.25"]


@pytest.mark.slow
def test_users_text_stays_text_in_the_page_and_in_every_label(opened, tmp_path):
    words = ['<a href="x">a</a><br>', "</script><!--<b>", "&amp; %{x} $y^2$", "__proto__ 鱈"]
    text = " ".join(words)
    layers = [
        Layer("points", words, [1, 2, 3, 4], label=text, panel=words[0]),
        Layer("text", words[:1], [4], z=[text], panel=words[0]),
    ]
    heatmap = Layer("heatmap", [1, 2], words, z=np.ones((4, 2)))
    charts = [
        Chart(text, text, text, layers, caption=text),
        Chart("Colours", "x", "", [heatmap], z_label=text),
    ]
    page = opened(reported(tmp_path, charts, text))
    chart, colours = all_drawn(page).all()
    for selector in ("h1", "h3", "figcaption", "nav li li", ".cbtitle"):
        assert page.locator(selector).first.text_content() == text
    for selector in (".xtitle", ".ytitle", ".legendtext", ".textpoint"):
        assert chart.locator(selector).text_content() == text
    assert chart.locator(".annotation-text").text_content() == words[0]
    assert chart.locator(".xtick text").all_text_contents() == words
    assert colours.locator(".ytick text").all_text_contents() == words
    lines = hovered(page, chart.locator(".scatterlayer .point").nth(2))
    assert lines == [f"{words[0]}, {text}", f"{text}: {words[2]}", f"{text}: 3"]
    # Older Plotly makes its own buttons of links.
    assert page.title() == text and page.locator("main a:not(.modebar-btn), main b").count() == 0


@pytest.mark.slow
def test_a_fits_report_is_whole_on_screen_and_on_paper(opened, shrimp, tmp_path):
    shrimp.save(tmp_path)
    page = opened(js.write_report(tmp_path).parent)
    drawn = all_drawn(page).all()
    assert len(drawn) == len(shrimp.charts) + 1
    assert all(marks(chart, ".js-line, .point, .hm image") for chart in drawn)
    assert page.inner_text(".banner").startswith("Converged, objective -1830.720123")
    page.get_by_role("link", name="Figures").click()
    page.get_by_role("link", name="Length residuals").click()
    assert page.evaluate("scrollY") > 3000 and page.locator("nav").bounding_box()["y"] == 0
    assert page.inner_text("nav .current > a") == "Figures"
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 680, "height": 960})
    assert page.evaluate("document.documentElement.scrollWidth") <= 680
    for chart in drawn:
        assert chart.bounding_box()["height"] < 900
        assert marks(chart, ".cartesianlayer text") == chart.locator(".cartesianlayer text").count()
    assert not page.locator("nav").is_visible()


@pytest.mark.slow
def test_a_comparison_is_drawn_with_a_series_for_each_fit(opened, command, tmp_path):
    for seed in (0, 1):
        js.fit(MODEL, simulated(seed)).save(tmp_path / f"seed {seed}")
    command("compare", tmp_path / "seed 0", tmp_path / "seed 1", "--out", tmp_path / "both")
    chart = all_drawn(opened(tmp_path / "both"))
    assert chart.locator(".legendtext").all_text_contents() == ["seed 0", "seed 1"]
    assert marks(chart, ".js-line") == 2


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sound", "failed"])
def test_the_first_screen_holds_verdict_status_and_options(opened, tmp_path, kind):
    data = simulated()
    data["seen"][1] = kind == "sound"
    fit = js.fit(MODEL, data)
    options = [{"catch": catch / 10} for catch in range(6)]
    for result in (fit, js.reference_points(fit), js.project(fit, options, draws=50)):
        result.save(tmp_path)
    page = opened(js.write_report(tmp_path).parent)
    kobe = page.locator("#status .chart[data-state=drawn]")
    assert marks(kobe, ".shapelayer path") == 4 and marks(kobe, ".point") == 21
    assert hovered(page, kobe.locator(".scatterlayer .point").nth(3))[0] == "2004"
    assert page.locator("#options tr").count() == 7
    assert page.locator(".doubt").count() == 2 * (kind == "failed")
    last_row = page.locator("#options tr").last.bounding_box()
    assert last_row["y"] + last_row["height"] < 768


@pytest.mark.slow
def test_of_a_hundred_charts_those_in_view_come_first_and_printing_draws_the_rest(opened, tmp_path):
    charts = [Chart(f"Chart {at}", "x", "y", [Layer("line", X, Y)]) for at in range(100)]
    # The page's timers wait for the test, which can then count what each one draws.
    script = "window.turns = []; window.setTimeout = (action) => turns.push(action);"
    page = opened(reported(tmp_path, charts), script)
    drawn = page.locator(".chart:has(.js-line)")
    assert drawn.count() == 0
    height = page.evaluate("document.body.scrollHeight")
    page.evaluate("scrollTo(0, 1e6)")
    page.wait_for_function("() => inView.has([...charts.keys()].at(-1))")
    page.evaluate("turns.shift()()")
    assert drawn.count() == 1 and int(drawn.get_attribute("aria-label").split()[1]) > 95
    assert page.pdf().startswith(b"%PDF") and drawn.count() == 100
    assert page.evaluate("document.body.scrollHeight") == height and page.errors == []
