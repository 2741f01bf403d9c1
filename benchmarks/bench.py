"""Running jaxstock and its peers, each in a fresh process."""

import math
import re
import shutil
import subprocess
import sys
from functools import cache, cached_property
from pathlib import Path

from timing import Figures, Process, printed, process

HERE = Path(__file__).resolve().parent
DATA = HERE.parent / "data" / "wcvi-124-simulated"
_TMB_FIGURES = ("objective", "fit", "refit", "gradient", "sweep", "profile", "process")


@cache
def has_tmb() -> bool:
    line = ["Rscript", "-e", "library(TMB); library(RcppEigen); library(jsonlite)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(line, capture_output=True).returncode
    )


class Bench:
    """`folder` is scratch space, with a private cache. `kept` lasts from one run to the next."""

    def __init__(self, folder: Path, kept: Path) -> None:
        self.folder, self._kept = folder, kept

    def environment(self, cache: str = "cache") -> dict[str, str]:
        return {"JAXSTOCK_CACHE_DIR": str(self.folder / cache)}

    def case(self, *arguments: object, script: str = "cases.py", cache: str = "cache") -> Figures:
        done = process([sys.executable, HERE / script, *arguments], env=self.environment(cache))
        return {**printed(done.output), "peak_megabytes": done.peak_megabytes}

    def command(self, *arguments: str, cache: str = "cache") -> Process:
        line = [sys.executable, "-m", "jaxstock", *arguments]
        return process(line, self.folder, self.environment(cache))

    def repeated(self, run: str, commit: str | None) -> Figures:
        """A bundled run's repeated fit, by this checkout or by an earlier commit."""
        environment = self.environment()
        if commit:
            environment["PYTHONPATH"] = str(self._package_at(commit))
        line = [sys.executable, HERE / "repeated.py", run]
        return printed(process(line, self.folder, environment).output)

    def _package_at(self, commit: str) -> Path:
        folder = self.folder / commit
        if not folder.exists():
            process(["git", "archive", "-o", f"{folder}.tar", commit], HERE.parent)
            shutil.unpack_archive(f"{folder}.tar", folder)
            for name in ("models", "phases", "data"):
                (folder / name).rename(folder / "jaxstock" / name)
        return folder

    def compile_tmb(self, name: str, *, precompiled: bool = True) -> float:
        """The seconds that it takes, after `TMB::precompile` or without it."""
        if not has_tmb():
            return math.nan
        library = self._precompiled_tmb if precompiled else {}
        return _compile_tmb(name, self.folder if precompiled else self.folder / "plain", library)

    def tmb(self, script: str, *arguments: object) -> Figures:
        if not has_tmb():
            return dict.fromkeys(_TMB_FIGURES, math.nan)
        line = ["Rscript", HERE / "tmb" / script, self.folder, *arguments]
        done = process(line, env=self._precompiled_tmb)
        return {**printed(done.output), "process": done.seconds}

    def compile_admb(self) -> float:
        """With the optimised library, from nothing."""
        folder = self.folder / "admb"
        shutil.rmtree(folder, ignore_errors=True)
        return process(["admb", "-f", "length"], shutil.copytree(HERE / "admb", folder)).seconds

    def admb(self) -> Figures:
        """One quiet run, with standard errors."""
        done = process(["./length", "-nox", "-iprint", "0"], self.folder / "admb")
        found = re.search(r"value = (\S+)", (self.folder / "admb" / "length.par").read_text())
        assert found and (self.folder / "admb" / "length.std").exists()
        return {"objective": float(found[1]), "process": done.seconds}

    @cached_property
    def _precompiled_tmb(self) -> dict[str, str]:
        """A private copy of TMB, since precompiling writes into the package. It is not timed."""
        library = {"R_LIBS": str(self._kept)}
        if not any(self._kept.glob("TMB/libs/libTMB.o")):
            installed = process(["Rscript", "-e", 'cat(find.package("TMB"))']).output
            shutil.copytree(installed, self._kept / "TMB", dirs_exist_ok=True)
            process(["Rscript", "-e", "TMB::precompile()"], env=library)
        # The first model to be compiled may build the library itself.
        _compile_tmb("theta_logistic", self.folder / "first", library)
        return library


def _compile_tmb(name: str, folder: Path, library: dict[str, str]) -> float:
    folder.mkdir(exist_ok=True)
    shutil.copy(HERE / "tmb" / f"{name}.cpp", folder)
    code = f'TMB::compile("{name}.cpp", framework = "TMBad", safebounds = FALSE)'
    return process(["Rscript", "-e", code], folder, library).seconds


def require_same_optimum(*sides: Figures, within: float = 1e-4) -> None:
    objectives = [side["objective"] for side in sides if not math.isnan(side["objective"])]
    if max(objectives) - min(objectives) > within:
        raise RuntimeError(f"The optima differ, so the times cannot be compared: {objectives}")
