"""The report's body as HTML. Whatever goes into a `Markup` is escaped, unless it is one itself."""

from collections.abc import Iterable, Sequence
from itertools import groupby

from markupsafe import Markup, escape

from jaxstock.core.chart import Chart
from jaxstock.core.check import Check
from jaxstock.fitting.fit import Fit
from jaxstock.io.result import Result
from jaxstock.report import overview
from jaxstock.report.embedding import embedded
from jaxstock.report.sections import Section, sections_of
from jaxstock.version import VERSION

_KOBE_PIXELS = 350
_NO_SCRIPTS = Markup(
    '<noscript><p class="banner warn">The charts need JavaScript. Without it, '
    "<code>jaxstock report DIR --figures png</code> saves them as files.</p></noscript>"
)


def tag(name: str, *content: object, **attributes: object) -> Markup:
    """An element, without the content that is None. `class_` is class, and `aria_x` aria-x."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(value)}"'
        for key, value in attributes.items()
        if value is not None
    )
    inside = "\n".join(escape(part) for part in content if part is not None)
    return Markup(f"<{name}{written}>{inside}</{name}>")


def body(title: str, results: Sequence[Result], stale: Sequence[str], error: str) -> Markup:
    """The contents, the first screen, the checklist and every section."""
    sections, checks = sections_of(results), overview.distinct_checks(results)
    status, options = overview.status(results), overview.catch_options(results)
    advises = bool(status or options)
    left_out = (
        "Left out, because they come from another fit than the one in this folder: "
        f"{', '.join(stale)}. Run them again."
    )
    opening = tag(
        "section",
        tag("h1", title),
        _banner(results[0], [check for _, check in checks], advises) if checks else None,
        tag("p", left_out, class_="banner warn") if stale else None,
        _NO_SCRIPTS,
        status and _status(status),
        options and tag("div", *_advice(options), id="options"),
        id="opening",
    )
    main = tag(
        "main",
        _error(error, bool(results)) if error else None,
        opening,
        _checklist(checks, overview.not_applicable(results), advises) if checks else None,
        *(_section(section, f"part-{at}") for at, section in enumerate(sections, 1)),
        tag("footer", f"Written by jaxstock {VERSION}. The charts are drawn by Plotly."),
    )
    return _contents(sections, advises) + main


def _contents(sections: Sequence[Section], advises: bool) -> Markup:
    def entry(title: str, place: str, charts: Sequence[Chart] = ()) -> Markup:
        inner = [entry(chart.title, f"{place}-{at}") for at, chart in enumerate(charts, 1)]
        link = tag("a", title, href=f"#{place}")
        return tag("li", link, tag("ol", *inner) if len(inner) > 1 else None)

    first = {"Summary": "opening", "Checklist": "verdict"} if advises else {"Verdict": "opening"}
    entries = [entry(title, place) for title, place in first.items()]
    entries += [entry(s.title, f"part-{at}", s.charts) for at, s in enumerate(sections, 1)]
    return tag("nav", tag("ol", *entries), aria_label="Contents")


def _error(message: str, has_results: bool) -> Markup:
    lead = "The inputs as last saved gave no result."
    lead += " What follows is the last good result, from earlier inputs." * has_results
    parts = tag("strong", lead), tag("pre", message)
    return tag("div", *parts, id="error", class_="banner fail", role="alert")


def _banner(first: Result, checks: Sequence[Check], in_brief: bool) -> Markup:
    """The verdict. It names the faults `in_brief` when the checklist is out of view."""
    names = {s: [c.name for c in checks if c.status == s] for s in ("pass", "warn", "fail")}
    lead = []
    if isinstance(first, Fit):
        state = "Converged" if first.converged else "NOT CONVERGED"
        lead.append(f"{state}, objective {first.objective:.6f}.")
    if names["fail"]:
        lead.append("Not to be trusted until the failed checks are resolved.")
    counts = ", ".join(f"{len(found)} {status}" for status, found in names.items())
    parts = [tag("strong", *lead), f"Checks: {counts}."]
    if in_brief:
        for label, status in (("Failed", "fail"), ("Warnings", "warn")):
            if names[status]:
                parts.append(f"{label}: {', '.join(dict.fromkeys(names[status]))}.")
        parts.append(tag("a", "See the checklist.", href="#verdict"))
    worst = next(status for status in ("fail", "warn", "pass") if names[status])
    return tag("p", *parts, class_=f"banner {worst}")


def _status(status: overview.Advice) -> Markup:
    kobe = status.chart and tag("figure", _chart(status.chart, _KOBE_PIXELS))
    return tag("div", tag("div", *_advice(status)), kobe, id="status")


def _advice(advice: overview.Advice) -> Iterable[Markup]:
    yield tag("h2", advice.title)
    if advice.doubt:
        yield tag("p", tag("strong", advice.doubt), class_="doubt fail")
    yield from (tag("p", line) for line in advice.lines)
    if advice.rows:
        is_text = [at == 0 for at in range(len(advice.header))]
        yield tag("div", _table(advice.header, advice.rows, is_text), class_="wide")
    if advice.note:
        yield tag("p", advice.note, class_="note")


def _checklist(
    checks: Sequence[tuple[Result, Check]], not_applicable: dict[str, str], titled: bool
) -> Markup:
    rows = [
        tag(
            "tr",
            tag("th", "" if at else heading, class_="text"),
            tag("td", tag("strong", check.status.upper()), class_=f"text {check.status}"),
            *(tag("td", text, class_="text") for text in (check.name, check.message)),
        )
        for heading, group in groupby(checks, lambda pair: overview.heading(pair[0]))
        for at, (_, check) in enumerate(group)
    ]
    notes = [f"{name}: does not apply. {reason}" for name, reason in not_applicable.items()]
    return tag(
        "section",
        tag("h2", "Checklist") if titled else None,
        tag("div", tag("table", *rows), class_="wide"),
        *(tag("p", note, class_="note") for note in notes),
        id="verdict",
    )


def _section(section: Section, place: str) -> Markup:
    tables = [
        tag(
            "details",
            tag("summary", table.title),
            _table(table.header, table.rows, table.is_text),
            tag("p", table.note, class_="note") if table.note else None,
            open="" if table.is_open else None,
        )
        for table in section.tables
    ]
    figures = [
        tag(
            "figure",
            tag("h3", chart.title),
            _chart(chart),
            tag("figcaption", chart.caption) if chart.caption else None,
            id=f"{place}-{at}",
        )
        for at, chart in enumerate(section.charts, 1)
    ]
    return tag("section", tag("h2", section.title), *tables, *figures, id=place)


def _table(header: Sequence[str], rows: Sequence[Sequence[str]], is_text: Sequence[bool]) -> Markup:
    # One pattern a row, since a report has thousands of cells.
    kinds = [' class="text"' if text else "" for text in is_text]
    head, line = ("".join(f"<{cell}{k}>{{}}</{cell}>" for k in kinds) for cell in ("th", "td"))
    lines = [head.format(*map(escape, header)), *(line.format(*map(escape, row)) for row in rows)]
    return tag("table", Markup("".join(f"<tr>{cells}</tr>\n" for cells in lines)))


def _chart(chart: Chart, height: int | None = None) -> Markup:
    place = tag("div", class_="chart", role="figure", aria_label=chart.title, data_height=height)
    return place + tag("script", Markup(embedded(chart)), type="application/json")
