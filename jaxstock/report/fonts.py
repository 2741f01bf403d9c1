"""Installed fonts for the letters that Matplotlib's own lacks, such as Chinese and Japanese."""

import contextlib
import functools
import warnings

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

# This font claims every letter, and draws each as a box.
_PLACEHOLDER = "lastresort"
_MOST_NAMED = 20


def add_fallbacks(figure: Figure) -> None:
    """Give the figure's texts the fonts that they need, and warn of letters that none has."""
    texts = figure.findobj(Text)
    letters = {letter for text in texts for letter in text.get_text() if letter.isprintable()}
    missing = {letter for letter in letters if not letter.isascii()}
    for family in font_manager.FontProperties().get_family() if missing else ():
        missing -= _drawn_by(font_manager.findfont(_properties(family)), missing)
    if not missing:
        return
    families, missing = _fallbacks(frozenset(missing))
    for text in texts:
        text.set_fontfamily([*text.get_fontfamily(), *families])
    if missing:
        warnings.warn(
            f"No installed font has {' '.join(sorted(missing)[:_MOST_NAMED])}, so figures show a "
            "box for each. Install a font that has them, such as one of the Noto family.",
            stacklevel=1,
        )


@functools.cache
def _fallbacks(letters: frozenset[str]) -> tuple[list[str], set[str]]:
    """The families that draw these letters, and the letters that are left."""
    coverage = {name: _drawn_by(path, set(letters)) for name, path in _installed().items()}
    families, missing = [], set(letters)
    # The fullest font goes first, so that one name is in one style.
    for name in sorted(coverage, key=lambda name: (-len(coverage[name]), "Sans" not in name, name)):
        if coverage[name] & missing:
            families.append(name)
            missing -= coverage[name]
    return families, missing


def _installed() -> dict[str, str]:
    """A file of each family, upright and of ordinary weight where it has one."""
    manager = font_manager.fontManager
    # Matplotlib lists the fonts once, and would never see one that was installed since.
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with contextlib.suppress(OSError, RuntimeError, ValueError):
            manager.addfont(path)
    fonts = sorted(
        (font for font in manager.ttflist if _PLACEHOLDER not in _squeezed(font.name)),
        key=lambda font: (font.style == "normal", font.weight in (400, "normal")),
    )
    return {font.name: font.fname for font in fonts}


def _drawn_by(path: str, letters: set[str]) -> set[str]:
    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):
        return set()
    return {letter for letter in letters if font.get_char_index(ord(letter))}


def _properties(family: str) -> font_manager.FontProperties:
    # A lone string would be read as a fontconfig pattern.
    return font_manager.FontProperties(family=[family])


def _squeezed(name: str) -> str:
    return name.replace(" ", "").casefold()
