"""An optional input that is misnamed or misplaced is never left out without a word."""

import re

import pytest

import jaxstock as js
from jaxstock.io import input_checks
from jaxstock.io.model_tables import read_tables
from jaxstock.models import state_space_age
from jaxstock.runs import gather_inputs, with_changes

SHARES = "Before spawning\n1 8\n2001 2002\n1 2\n3\n0.25\n"
EFFORT = js.Table({"year": js.Column("integer"), "effort": js.Column()}, optional=True)
TABLES = {"share": state_space_age.model.tables["mortality_before_spawning"], "effort": EFFORT}
MODEL = """import jaxstock as js
from jaxstock.models.state_space_age import model as sam
model = js.Model(print, {}, settings={"configuration": sam.settings["configuration"]})
"""


def sizes(folder, files, **options):
    for name, text in files.items():
        (folder / name).write_text(text)
    tables = read_tables(js.Model(print, {}, tables=TABLES), folder, options)[0]
    return [rows.size for rows in tables.values()]


@pytest.mark.parametrize(
    ("file", "table"),
    [(file, "share") for file in ("pm.dat.txt", "PM.DAT.dat", "pm.txt", "pm", "pm (1).dat")]
    + [(file, "share") for file in ("cod_pm.dat", "pm2024.dat")]
    + [(file, "effort") for file in ("effort.csv.txt", "Effort - Copy.csv", "effort.dat")],
)
def test_a_misnamed_table_is_refused_until_it_is_named_or_left_out(tmp_path, file, table):
    text = SHARES if table == "share" else "year,effort\n2001,5\n"
    with pytest.raises(js.InputError, match=f"{re.escape(file)} looks like the table '{table}'"):
        sizes(tmp_path, {file: text})
    assert sizes(tmp_path, {}, **{table: False}) == [0, 0]
    assert sizes(tmp_path, {}, **{table: {"file": file}}) == (
        [4, 0] if table == "share" else [0, 1]
    )


def test_other_files_are_left_alone(tmp_path):
    others = dict.fromkeys(["pm.dat.bak", "pm.R", "rpm.dat", "effort.png", ".pm.dat.txt"], SHARES)
    assert sizes(tmp_path, others | {"pm.txt": "Notes\nof the afternoon\n"}) == [0, 0]
    assert sizes(tmp_path, {"pm.dat": SHARES, "pm.dat.txt": SHARES}) == [4, 0]


def configuration_check(folder, files, run="run.toml", **settings):
    for name in ("data/a.csv", *files):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text("x\n1\n")
    (folder / run).with_name("model.py").write_text(MODEL)
    (folder / run).write_text(f'model = "model.py"\ndata = "{"." if "/" in run else "data"}"\n')
    (check,) = input_checks(with_changes(gather_inputs(folder / run, None)[1], settings, {}))
    return check


@pytest.mark.parametrize(
    ("file", "run"),
    [(file, "run.toml") for file in ("data/model.cfg.txt", "model.cfg", "conf/model.cfg")]
    + [(file, "run.toml") for file in ("data/model.txt", "data/cod.cfg", "Config/Model.CFG.txt")]
    + [(file, "data/run.toml") for file in ("conf/model.cfg", "model.cfg")],
)
def test_a_stray_configuration_is_named_in_a_warning(tmp_path, file, run):
    check = configuration_check(tmp_path, [file], run)
    assert check.status == "warn" and f"not read: {tmp_path / file}. " in check.message
    for chosen in ("", str(tmp_path / file)):
        assert configuration_check(tmp_path, [], run, configuration=chosen).status == "pass"


def test_other_files_are_not_taken_for_a_configuration(tmp_path):
    check = configuration_check(tmp_path, ["setup.cfg", "model.dat", "haddock/model.cfg"])
    assert (check.status, check.message) == ("pass", "no file")
    check = configuration_check(tmp_path, ["data/model.cfg", "data/model-ar.cfg"])
    assert (check.status, check.message) == ("pass", f"read from {tmp_path / 'data/model.cfg'}")
