"""One self-contained HTML report of everything in a result folder."""

import functools
import hashlib
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from markupsafe import Markup

from jaxstock.analysis.loading import belongs_to, load
from jaxstock.core.errors import InputError
from jaxstock.fitting.fit import Fit
from jaxstock.io.folder import write_files
from jaxstock.io.result import Result, saved_kinds
from jaxstock.report import markup
from jaxstock.report.embedding import plotly_bundle
from jaxstock.report.markup import tag

REPORT = "report.html"
_ORDER = (
    "fit", "reference", "residuals", "jitter", "profile", "surface", "retrospective", "hindcast",
    "leave", "sweep", "simulation", "laplace", "posterior", "projection",
)  # fmt: skip
# The browser then runs no script but ours, and asks the network for nothing.
_HEAD = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; base-uri 'none'; \
img-src data: blob:; style-src 'unsafe-inline'; script-src 'nonce-{edition}'">
{title}
{style}
</head>
<body>
"""


class Page(NamedTuple):
    """`edition` is a digest of what the page shows, so no text in it can hold that."""

    content: bytes
    edition: str


def folder_results(folder: Path) -> list[Result]:
    """Every result in a folder, in the order of the report."""
    kinds = sorted(
        saved_kinds(folder), key=lambda k: (*_ORDER, k.partition("_")[0]).index(k.partition("_")[0])
    )
    if not kinds:
        raise InputError(f"{folder} holds no results. Name the folder that --out wrote.")
    return [load(folder, kind) for kind in kinds]


def write_report(folder: str | os.PathLike[str]) -> Path:
    """Write report.html from the results saved in a folder, and return its path."""
    write_files(Path(folder), {REPORT: page_of(folder_results(Path(folder))).content})
    return Path(folder) / REPORT


def page_of(results: Sequence[Result], error: str = "", follows: str = "") -> Page:
    """The report, under any `error` in its inputs. It reloads when the file `follows` says so."""
    first = results[0] if results else None
    stale = [r for r in results if isinstance(first, Fit) and not belongs_to(r, first)]
    current = [result for result in results if result not in stale]
    title = first.title if first else "No results yet"
    body = markup.body(title, current, [result.kind for result in stale], error)
    edition = hashlib.sha256(_encoded(body)).hexdigest()[:32]
    parts = [
        _HEAD.format(edition=edition, title=tag("title", title), style=_asset("style", "page.css")),
        body,
        _asset("script", "layers.js", "charts.js", "page.js", nonce=edition),
    ]
    if follows:
        parts.append(tag("div", id="live", role="status"))
        parts.append(_asset("script", "live.js", nonce=edition, data_file=follows))
    pieces = list(map(_encoded, parts))
    if 'class="chart"' in body:
        # It comes last, so that the words show while it loads.
        pieces += [f'<script nonce="{edition}">'.encode(), plotly_bundle(), b"</script>"]
    return Page(b"".join([*pieces, b"\n</body>\n</html>\n"]), edition)


def _encoded(text: str) -> bytes:
    """A file's name may hold bytes that are not text."""
    return text.encode("utf-8", "backslashreplace")


@functools.cache
def _source(name: str) -> Markup:
    return Markup((Path(__file__).with_name("browser") / name).read_text("utf-8"))


def _asset(element: str, *names: str, **attributes: str) -> Markup:
    return tag(element, *map(_source, names), **attributes)
