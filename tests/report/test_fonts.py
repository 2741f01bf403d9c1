"""Names in letters that Matplotlib's own font lacks."""

import warnings

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager, get_data_path

import jaxstock as js
from jaxstock.report import fonts
from jaxstock.report.draw import draw


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Leaves only Matplotlib's fonts, and gives a function that installs one for some letters."""
    manager, installed = font_manager.fontManager, []
    own = [font for font in manager.ttflist if font.fname.startswith(get_data_path())]
    monkeypatch.setattr(manager, "ttflist", own)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: installed)

    def font_of(letters):
        pen, builder = TTGlyphPen(None), FontBuilder(1000)
        pen.moveTo((0, 0))
        pen.lineTo((400, 800))
        pen.lineTo((800, 0))
        pen.closePath()
        builder.setupGlyphOrder([".notdef", "mark"])
        builder.setupCharacterMap(dict.fromkeys(map(ord, letters), "mark"))
        builder.setupGlyf(dict.fromkeys([".notdef", "mark"], pen.glyph()))
        builder.setupHorizontalMetrics(dict.fromkeys([".notdef", "mark"], (900, 0)))
        builder.setupHorizontalHeader(ascent=800, descent=-200)
        builder.setupNameTable({"familyName": f"Test {ord(letters[0])}", "styleName": "Regular"})
        builder.setupOS2()
        builder.setupPost()
        installed.append(str(tmp_path / f"{len(installed)}.ttf"))
        builder.save(installed[-1])

    fonts._fallbacks.cache_clear()
    yield font_of
    fonts._fallbacks.cache_clear()


@pytest.mark.slow
def test_installed_fonts_draw_every_name(install, tmp_path):
    install("鱈たら")
    install("대구")
    layer = js.Layer("points", ["たら", "b"], [1, 2], label="Треска 鱈", panel="대구")
    with warnings.catch_warnings():
        # Matplotlib warns of each letter that it draws as a box.
        warnings.simplefilter("error", UserWarning)
        figure = draw(js.Chart("鱈", "대", "구", [layer]), footer="たら")
        for format in ("png", "svg", "pdf"):
            figure.savefig(tmp_path / f"figure.{format}")
    assert figure.legends[0].get_texts()[0].get_fontfamily()[1:] == ["Test 40008", "Test 45824"]


def test_letters_that_no_font_has_get_one_warning(install, tmp_path):
    install("대")
    chart = js.Chart("Index", "x", "대", [js.Layer("points", [1], [2], label="Треска 鱈 é")])
    result = js.Result("example", "Example", {"example": {"x": [1]}}, charts=[chart])
    with pytest.warns(UserWarning, match="No installed font has 鱈, so") as caught:
        js.save_figures(result, tmp_path)
    assert len(caught) == 1
