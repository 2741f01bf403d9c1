"""What a template reads as people type it, and its files replacing the old ones together."""

import errno
import os

import jax
import pytest

import jaxstock as js
from jaxstock.admb.template.executable import Executable
from jaxstock.admb.template.flags import Flags
from jaxstock.io.folder import sole_writer

READERS = {
    "init_vector": "init_vector v(1,3)\n !! cout << v;",
    "init_table": "init_table t\n !! cout << t(1);",
    "ifstream": '!! ifstream in("model.dat"); dvector v(1,3); in >> v; cout << v;',
}
WRITER = """init_number y
 !! ofstream echo("out/echo.txt"); echo << y; ofstream log("runs.log", ios::app); log << y;"""


def printed(path, dat):
    path.with_suffix(".dat").write_bytes(dat)
    pieces = []
    Executable(path, Flags(()), pieces.append).program.start()
    return "".join(pieces)


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("1\xa0\u22122\xa00.003", "utf-8"),
        ("\xa0 1\u202f\u20132 3e\u221203\u200b\xa0#\xa0à 1\xa0000", "utf-8-sig"),
        ("1\xa0\u20132\xa00.003", "cp1252"),
        ("1\u3000\u22122 0.003\r\r\n", "utf-16"),
    ],
)
def test_data_with_a_documents_spaces_and_minus_signs(template, reader, text, encoding):
    assert printed(template(data=READERS[reader]), text.encode(encoding)) == " 1 -2 0.003"


def test_starts_with_a_typographic_minus(template, tmp_path):
    (pin := tmp_path / "model.pin").write_text("# x:\n\xa0\u22120.25\n", "utf-8")
    assert printed(template(more="PRELIMINARY_CALCS_SECTION\n cout << x;"), b"") == "-0.25"
    assert js.admb.read_par(pin).values == {"x": -0.25}
    assert js.admb.read_dat(pin, {"x": float}) == {"x": -0.25}


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_space_that_may_separate_thousands_is_refused(template, reader, encoding):
    with pytest.raises(js.InputError, match="line 1 of model.dat .* may separate thousands"):
        printed(template(data=READERS[reader]), "5 12\xa0500 7".encode(encoding))


@pytest.mark.parametrize("reader", ["init_vector", "init_table"])
@pytest.mark.parametrize("word", ["1990–95", "≈2", "5°"])
def test_a_word_that_is_no_number_is_quoted_as_typed(template, reader, word):
    with pytest.raises(js.InputError, match=f"has '{word}' where a number should be"):
        printed(template(data=READERS[reader]), f"1 {word} 3".encode())


def test_names_keep_their_bytes(template):
    name = "Côte–à\xa01".encode()
    path = template(data="init_adstring name\n !! cout << name;")
    assert printed(path, name).encode("latin-1") == name


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture
def second_run(template, command, tmp_path):
    """A template that has been run once, and has new data."""
    path = template("f = square(x - y);", WRITER, more="REPORT_SECTION\n report << y;", dat="1")
    assert command("admb", path)[0] == 0
    (tmp_path / "model.dat").write_text("2")
    return path


def failing(real, number, fails):
    calls = []

    def step(*arguments):
        calls.append(arguments)
        if fails(len(calls), arguments):
            raise OSError(number, os.strerror(number), str(arguments[-1]))
        return real(*arguments)

    return step


@pytest.mark.slow
def test_a_run_replaces_its_files_and_adds_to_a_log(second_run, command, tmp_path):
    assert command("admb", second_run, "-nohess")[0] == 0
    texts = [(tmp_path / name).read_text() for name in ("out/echo.txt", "model.rep", "runs.log")]
    assert texts == ["2", "2", "12"] and not (tmp_path / "model.std").exists()
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("room", [0, 3, 5])
def test_a_full_disk_leaves_the_old_files(second_run, command, tmp_path, monkeypatch, room):
    before = contents(tmp_path)
    monkeypatch.setattr(os, "fsync", failing(os.fsync, errno.ENOSPC, lambda at, _: at > room))
    status, output = command("admb", second_run)
    assert status == 3 and "free space" in output and contents(tmp_path) == before


@pytest.mark.parametrize(
    ("name", "flags"),
    [("model.std", []), ("model.cor", ["-nohess"]), ("out/echo.txt", []), ("runs.log", [])]
    + [("model.psv", ["-mcmc", 10**9])],
)
def test_a_read_only_file_leaves_the_old_files(second_run, command, tmp_path, name, flags):
    (tmp_path / name).touch()
    (tmp_path / name).chmod(0o444)
    before = contents(tmp_path)
    status, output = command("admb", second_run, *flags)
    assert status == 3 and f"{tmp_path / name} is read-only" in output
    assert contents(tmp_path) == before


def test_a_file_held_open_leaves_the_old_files(second_run, command, tmp_path, monkeypatch):
    (tmp_path / "out/echo.txt").unlink()
    (tmp_path / "out").rmdir()
    before = contents(tmp_path)
    held = failing(os.replace, errno.EACCES, lambda _, paths: str(paths[1]).endswith("runs.log"))
    monkeypatch.setattr(os, "replace", held)
    status, output = command("admb", second_run)
    assert status == 3 and "runs.log cannot be written" in output and contents(tmp_path) == before


def test_a_crash_while_saving_is_finished_by_the_next_run(second_run, tmp_path, monkeypatch):
    executable = Executable(second_run, Flags(()), print)
    executable.program.start()

    def crash(*paths):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(os, "replace", crash)
        executable.save()
    with sole_writer(tmp_path):
        assert [(tmp_path / n).read_text() for n in ("out/echo.txt", "runs.log")] == ["2", "12"]


def test_the_device_reaches_the_fit(template, command, monkeypatch):
    def fit_inputs(inputs, *arguments):
        raise js.InputError(f"Asked for {inputs.device}.")

    monkeypatch.setattr("jaxstock.runs.fit_inputs", fit_inputs)
    monkeypatch.setattr("jaxstock.compiling.devices.find_device", lambda name: jax.devices()[0])
    assert "Asked for cpu." in command("admb", template(), "-display", 0)[1]
    for words in (["--device", "gpu:1", "-nohess"], ["-maxfn", 5, "--device=gpu:1"]):
        assert "Asked for gpu:1." in command("admb", template(), *words)[1]
