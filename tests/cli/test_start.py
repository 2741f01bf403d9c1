"""What a command imports, which is most of the time that it takes."""

import subprocess
import sys

import pytest

from jaxstock import cli


def output_of(script):
    return subprocess.check_output([sys.executable, "-c", script], text=True)


@pytest.mark.slow
def test_help_and_list_import_no_jax(tmp_path):
    commands = [[], ["--help"], ["--version"], ["list"], ["new", str(tmp_path)]]
    commands += [[name, "--help"] for name in cli._COMMANDS if name != "watch"]
    output = output_of(
        f"import sys; from jaxstock import cli; print([cli.run(c) for c in {commands}], "
        "[name for name in sys.modules if 'jax' in name and 'jaxstock' not in name])"
    )
    assert "wcvi-124" in output and "--no-report" in output
    assert output.splitlines()[-1] == f"{[0] * len(commands)} []"


@pytest.mark.parametrize("name", cli._COMMANDS)
def test_the_list_of_commands_has_each_ones_own_summary(name):
    assert cli._summary(name).__doc__.split() == cli._command(name).__doc__.split()


@pytest.mark.slow
@pytest.mark.parametrize("imports", ["jaxstock, jax.numpy", "jax.numpy, jaxstock"])
def test_jax_has_float64_whichever_is_imported_first(imports):
    assert output_of(f"import {imports}; print(jax.numpy.ones(1).dtype)").strip() == "float64"


@pytest.mark.slow
def test_a_cached_fit_imports_no_library_that_it_has_no_use_for(tmp_path):
    arguments = ["fit", "stock-recruitment", "--no-report", "--out", str(tmp_path)]
    script = f"import sys; from jaxstock import cli; cli.run({arguments}); print(*sys.modules)"
    # The first may have to compile.
    imported = [output_of(script) for _ in range(2)][1].splitlines()[-1].split()
    slow = {"pandas", "scipy", "matplotlib", "optax", "blackjax", "pydantic", "jax.extend"}
    assert "jax" in imported and not slow & set(imported)
