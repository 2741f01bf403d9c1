import shutil
from pathlib import Path

import pytest

CASES = Path(__file__).parent / "cases"


@pytest.fixture
def cases(tmp_path, monkeypatch):
    """The working folder, with a copy of the templates and of ADMB's output for them."""
    monkeypatch.chdir(shutil.copytree(CASES, tmp_path / "cases"))
    return Path.cwd()


@pytest.fixture
def template(tmp_path):
    """Writes model.tpl around some code. The data begin on line 2, and each part is one line."""

    def write(code="f = square(x - 1);", data="", parameters="", more="", dat=""):
        (tmp_path / "model.tpl").write_text(
            f"DATA_SECTION\n {data}\nPARAMETER_SECTION\n init_number x; {parameters}\n"
            f" objective_function_value f\nPROCEDURE_SECTION\n {code}\n{more}\n"
        )
        (tmp_path / "model.dat").write_text(dat)
        return tmp_path / "model.tpl"

    return write
