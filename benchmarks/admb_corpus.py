"""Run `jaxstock admb` on a folder of ADMB models, and print its results beside ADMB's stored ones.

Each model is a folder NAME with NAME.tpl and its inputs. ADMB's NAME.par and NAME.std are there
too, or in a folder of the same name under --stored. Nothing is written in either.

With --time, a model is also timed beside ADMB's executable NAME, if that is in its folder with an
admb.json such as {"compile_seconds": 2.6, "flags": ["-ams", "5000000"]}. Run nothing else then.
"""

import argparse
import json
import math
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import Figures, printed, seconds

import jaxstock as js

STARTS = 20
MOST_OBJECTIVE_GAP, MOST_ERROR_GAP = 0.01, 0.02
# Each of our times over ADMB's, with the most that it should be.
TARGETS = {"first_run": 2.0, "repeated_fit": 1.0, "jitter": 0.5}


def run(line: list[str], folder: Path) -> tuple[float, subprocess.CompletedProcess[str]]:
    environment = {**os.environ, "JAXSTOCK_CACHE_DIR": str(folder.parent / "cache")}
    begin = time.perf_counter()
    done = subprocess.run(
        line, cwd=folder, env=environment, capture_output=True, text=True, errors="replace"
    )
    return time.perf_counter() - begin, done


def compared(name: str, ours: Path, stored: Path) -> Figures:
    pair = [js.admb.read_par(folder / f"{name}.par").objective for folder in (ours, stored)]
    figures = {"objective": pair[0] or 0.0, "admb": pair[1] or 0.0}
    line = [sys.executable, __file__, f"{name}.tpl", "--at", str(stored.resolve() / f"{name}.par")]
    figures["there"] = printed(run(line, ours)[1].stdout).get("objective", math.nan)
    gaps = np.array([math.nan])
    if all((folder / f"{name}.std").exists() for folder in (ours, stored)):
        table, theirs = (js.admb.read_std(folder / f"{name}.std") for folder in (ours, stored))
        if list(table["name"]) == list(theirs["name"]):
            known = theirs["std_dev"] > 0
            gaps = (table["std_dev"] / theirs["std_dev"] - 1)[known].abs().fillna(1).to_numpy()
    return figures | {
        "errors": int(np.isfinite(gaps).sum()),
        "median_gap": float(np.median(gaps)),
        "close": float(np.mean(gaps <= MOST_ERROR_GAP)),
    }


def timed(name: str, folder: Path, first_run: float) -> Figures:
    """Ratios to ADMB. Its jittered starts count as that many runs with no Hessian."""
    about = json.loads((folder / "admb.json").read_text())
    line = [str(folder / name), "-nox", "-iprint", "0", *about.get("flags", ())]
    whole, brief = (run([*line, *more], folder)[0] for more in ((), ("-nohess",)))
    ours = printed(run([sys.executable, __file__, "--repeat", f"{name}.tpl"], folder)[1].stdout)
    return {
        "first_run": first_run / (about["compile_seconds"] + whole),
        "repeated_fit": ours["fit"] / whole,
        "jitter": ours["jitter"] / (STARTS * brief),
    }


def repeat(template: Path) -> None:
    fit = js.fit(template)
    print("fit", seconds(lambda: js.fit(template), 3, warm=False))
    print("jitter", seconds(lambda: js.jitter(fit, STARTS), 1, warm=False))


def evaluate(template: Path, estimates: Path) -> None:
    """ADMB's .par leaves out the penalty on the means of deviations, except in a Laplace fit."""
    fit = js.fit(template, start=estimates, most_evaluations=1)
    random = "laplace" in fit.components
    print("objective", fit.objective if random else next(iter(fit.components.values())))


def one(source: Path, stored: Path, with_times: bool) -> Figures | str:
    """A model's figures, or the message with which it was refused."""
    name = source.name
    with tempfile.TemporaryDirectory() as scratch:
        results = shutil.ignore_patterns(f"{name}.par", f"{name}.std")
        folder = Path(shutil.copytree(source, Path(scratch, name), ignore=results))
        elapsed, done = run([sys.executable, "-m", "jaxstock", "admb", name], folder)
        if done.returncode not in (0, 1):
            return done.stderr.strip().splitlines()[-1]
        figures = compared(name, folder, stored) | {"trusted": done.returncode == 0}
        if with_times and (folder / "admb.json").exists():
            figures |= timed(name, folder, elapsed)
    return figures


def matches(figures: Figures) -> bool:
    gap = abs(figures["objective"] - figures["admb"])
    return gap <= MOST_OBJECTIVE_GAP and figures["median_gap"] <= MOST_ERROR_GAP


def row(figures: Figures) -> str:
    cells = [f"{figures['objective']:.5f}", f"{figures['admb']:.5f}"]
    cells += [f"{abs(figures['there'] - figures['admb']):.0e}", f"{figures['errors']:,}"]
    cells += [f"{figures['median_gap']:.3%}", f"{figures['close']:.0%}"]
    cells += ["passes" if figures["trusted"] else "fails"]
    return " | ".join(cells + [f"{figures[key]:.2f}" for key in TARGETS if key in figures])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", help="by default, every model")
    parser.add_argument("--stored", type=Path)
    parser.add_argument("--time", action="store_true")
    parser.add_argument("--repeat", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument("--at", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_intermixed_args()
    if options.repeat:
        return repeat(options.folder)
    if options.at:
        return evaluate(options.folder, options.at)
    present = (
        path.parent.name for path in options.folder.glob("*/*.tpl") if path.stem == path.parent.name
    )
    names, found = options.names or sorted(present), []
    headings = [
        "Model",
        "Objective",
        "ADMB's",
        "Gap at ADMB's estimates",
        "Standard errors",
        "Median gap",
        "Within 2%",
        "Verdict",
    ]
    headings += list(TARGETS) * options.time
    print(f"| {' | '.join(headings)} |\n|{' --- |' * len(headings)}")
    for name in names:
        figures = one(
            options.folder / name, (options.stored or options.folder) / name, options.time
        )
        print(f"| {name} | {figures if isinstance(figures, str) else row(figures)} |", flush=True)
        found += [] if isinstance(figures, str) else [figures]
    print(
        f"\n{sum(map(matches, found))} of {len(names)} match ADMB's objective and standard errors."
    )
    for key, most in TARGETS.items():
        if ratios := [figures[key] for figures in found if key in figures]:
            print(f"{key}: median {statistics.median(ratios):.2f} of ADMB's time, target {most}")


if __name__ == "__main__":
    main()
