"""Runs each page's `python` and `sh` blocks, in order, in an empty folder."""

import re
import shlex
from pathlib import Path

import pytest
from conftest import ROOT

import jaxstock as js
from jaxstock import cli
from jaxstock.io import run_file

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


RUNNABLE = [page for page in PAGES if {"python", "sh"} & {kind for kind, _ in blocks(page)}]


@pytest.mark.tuned
@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.stem)
def test_examples_run(page, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for kind, code in blocks(page):
        if file := re.match(r"(?:#|//) (\S+\.\w+)\n", code):
            Path(file[1]).write_text(code)
        elif kind == "python":
            exec(code, names)
        elif kind == "sh":
            for line in code.splitlines():
                status, output = command(*shlex.split(line, comments=True)[1:])
                assert status == 0, output
    assert all(value.trusted for value in names.values() if isinstance(value, js.Result))


def test_the_example_run_file_has_only_known_keys(tmp_path):
    (tmp_path / "run.toml").write_text(blocks(ROOT / "docs" / "formats.md")[0][1])
    assert set(run_file.parse(tmp_path / "run.toml")["options"]) == set(run_file.OPTIONS)


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https:)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page, target)


def test_the_reference_covers_every_public_name_and_command():
    api, commands = (
        (ROOT / "docs" / name).read_text("utf-8") for name in ("api.md", "commands.md")
    )
    for name in set(js.__all__) - {"__version__"}:
        assert getattr(js, name) and f"js.{name}" in api
    assert all(f"`{name}" in commands for name in cli._COMMANDS)
