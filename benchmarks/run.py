"""Time jaxstock beside TMB and plain JAX in one run, and write the results as JSON and a figure.

It needs Linux, and R with TMB and RcppEigen. Run nothing else meanwhile.
"""

import argparse
import compileall
import json
import os
import platform
import re
import shutil
import statistics
import sys
import tempfile
from pathlib import Path
from typing import Any

import jax
import numpy as np
from timing import Process, printed, process

import jaxstock as js
from jaxstock.io.run_file import bundled_runs, package_folder

HERE = Path(__file__).resolve().parent
DATA = package_folder("data") / "wcvi-124-simulated"
SWEEP = ["--grid", "recruitment_variance=0.8:8:10", "--grid", "mortality_variance=0.1:1:10"]
# Machines are noisy, so the two sides of a short comparison take turns.
ROUNDS = 15
Figures = dict[str, float]


class Bench:
    """Runs each side in a fresh process, with a private cache."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.env = {"JAXSTOCK_CACHE_DIR": str(folder / "cache")}

    def case(self, *arguments: object) -> Figures:
        done = process([sys.executable, HERE / "cases.py", *arguments], env=self.env)
        return {**printed(done.output), "peak_megabytes": done.peak_megabytes}

    def command(self, *arguments: str, cache: str = "cache") -> Process:
        env = {"JAXSTOCK_CACHE_DIR": str(self.folder / cache)}
        return process([sys.executable, "-m", "jaxstock", *arguments], self.folder, env)

    def compile_tmb(self, name: str) -> float:
        shutil.copy(HERE / "tmb" / f"{name}.cpp", self.folder)
        code = f'TMB::compile("{name}.cpp", framework = "TMBad", safebounds = FALSE)'
        return process(["Rscript", "-e", code], self.folder).seconds

    def tmb(self, mode: str) -> Figures:
        done = process(["Rscript", HERE / "tmb" / "length.R", self.folder, DATA, mode])
        return {**printed(done.output), "process": done.seconds}


def medians(rounds: list[Figures]) -> Figures:
    return {name: statistics.median(figures[name] for figures in rounds) for name in rounds[0]}


def require_same_optimum(*sides: Figures) -> None:
    objectives = [side["objective"] for side in sides]
    if max(objectives) - min(objectives) > 1e-4:
        raise RuntimeError(f"The optima differ, so the times cannot be compared: {objectives}")


def versus(ours: float, peer: float) -> Figures:
    return {"jaxstock": ours, "peer": peer, "ratio": peer / ours}


def length_model(bench: Bench) -> dict[str, Any]:
    compiling = bench.compile_tmb("length")
    fit = ("fit", "wcvi-124", "--no-report")
    first = [bench.command(*fit, cache=f"first-{n}") for n in range(3)]
    with_report = bench.command(*fit[:2], cache="first-report")
    bench.command(*fit)
    rounds = [
        (
            bench.case("repeated"),
            bench.tmb("repeated"),
            {"process": bench.command(*fit).seconds},
            bench.tmb("once"),
        )
        for _ in range(ROUNDS)
    ]
    ours, tmb, cached, once = (medians(list(side)) for side in zip(*rounds, strict=True))
    plain = bench.case("plain_jax")

    def our_sweep() -> Figures:
        return {
            **bench.case("sweep"),
            "process": bench.command("sweep", "wcvi-124", *SWEEP).seconds,
        }

    before, tmb_sweep = [our_sweep(), our_sweep()], bench.tmb("sweep")
    sweep = medians([*before, our_sweep(), our_sweep(), our_sweep()])
    require_same_optimum(ours, tmb, plain)
    require_same_optimum(sweep, tmb_sweep)
    nuts = bench.case("nuts")
    return {
        "against_tmb": {
            "gradient": versus(ours["gradient"], tmb["gradient"]),
            "repeated fit with errors": versus(ours["fit"], tmb["fit"] + tmb["errors"]),
            "cached process": versus(cached["process"], once["process"]),
            "first run": versus(
                statistics.median(p.seconds for p in first), compiling + once["process"]
            ),
            "first run with report": versus(with_report.seconds, compiling + once["process"]),
            "sweep of 100": versus(sweep["sweep"], tmb_sweep["sweep"]),
            "sweep process": versus(sweep["process"], tmb_sweep["process"]),
            "two profiles": versus(
                bench.case("profile")["profile"], bench.tmb("profile")["profile"]
            ),
        },
        "against_plain_jax": {
            "repeated fit with errors": versus(ours["fit"], plain["fit"]),
            "first fit": plain["first"],
        },
        "tmb_fit": tmb["fit"],
        "first_run_peak_megabytes": max(p.peak_megabytes for p in (*first, with_report)),
        "nuts": {
            **nuts,
            "per_second": nuts["least_ess"] / nuts["seconds"],
            "per_tmb_fit": nuts["least_ess"] / nuts["seconds"] * tmb["fit"],
        },
    }


def theta_logistic_file(folder: Path, size: int) -> Path:
    """Simulated observations: the climb from a low start, then noise about K."""
    rng, x = np.random.default_rng(0), [3.0]
    for _ in range(size - 1):
        x.append(x[-1] + 0.075 * (1 - (np.exp(x[-1]) / 830) ** 2) + rng.normal(0, 0.093))
    np.savetxt(folder / f"theta-{size}.txt", x + rng.normal(0, 0.2, size))
    return folder / f"theta-{size}.txt"


def random_effects(bench: Bench) -> dict[str, Any]:
    bench.compile_tmb("theta_logistic")
    file, reference = (
        theta_logistic_file(bench.folder, 200),
        os.environ.get("JAXSTOCK_REFERENCE_DATA"),
    )
    if reference:
        np.savetxt(
            file,
            js.admb.read_dat(Path(reference) / "thetalog/thetalog.dat", {"n": int, "y": "n"})["y"],
        )
    ours = bench.case("theta_logistic", file)
    tmb = printed(
        process(["Rscript", HERE / "tmb" / "theta_logistic.R", bench.folder, file]).output
    )
    require_same_optimum(ours, tmb)
    return {
        "data": "reference" if reference else "simulated",
        **versus(ours["seconds"], tmb["fit"]),
    }


def models(bench: Bench) -> dict[str, Any]:
    devices = ["cpu", "gpu"] if bench.case("gpus")["count"] else ["cpu"]
    return {
        **{
            device: {run: bench.case("model", run, device) for run in bundled_runs()}
            for device in devices
        },
        "squid_projection": bench.case("squid_projection"),
        "ecosim_gradient": bench.case("ecosim_gradient"),
    }


def growth(bench: Bench) -> dict[str, Any]:
    states = [theta_logistic_file(bench.folder, size) for size in (2000, 20_000)]
    pairs = {
        "years, 26 to 260": (("length_size", 1, 1), ("length_size", 10, 1)),
        "bins, 40 to 400": (("length_size", 1, 1), ("length_size", 1, 10)),
        "parameters, 60 to 600": (("parameters", 60), ("parameters", 600)),
        "replicates, 250 to 2,500": (("replicates", 250), ("replicates", 2500)),
        "states, 2,000 to 20,000": tuple(("theta_logistic", file) for file in states),
        "tows, 100,000 to a million": (("tows", 100_000), ("tows", 1_000_000)),
    }
    results = {}
    for name, cases in pairs.items():
        # Replicates take long enough to average the noise themselves.
        rounds = [[bench.case(*c) for c in cases] for _ in range(1 if "replicates" in name else 3)]
        small, large = (medians(list(side)) for side in zip(*rounds, strict=True))
        ratios = {f"{key}_ratio": large[key] / small[key] for key in ("seconds", "peak_megabytes")}
        results[name] = {"small": small, "large": large, **ratios}
    return results


def figure(results: dict[str, Any], path: Path) -> None:
    from matplotlib.figure import Figure

    ratios = {
        name: entry["ratio"] for name, entry in results["length_model"]["against_tmb"].items()
    }
    if "random_effects" in results:
        ratios["theta-logistic fit"] = results["random_effects"]["ratio"]
    picture = Figure(figsize=(7.5, 3.8), layout="constrained")
    axes = picture.subplots()
    axes.bar_label(
        axes.barh(list(ratios)[::-1], list(ratios.values())[::-1], color="#0072b2"),
        fmt="%.1f×",
        padding=3,
    )
    axes.margins(x=0.1)
    axes.axvline(1, color="#777777", ls="--", lw=1)
    axes.set(
        xlabel="Speed as a multiple of TMB's, in the same run",
        title="The length model on simulated data, and a state-space model",
    )
    axes.spines[["top", "right"]].set_visible(False)
    picture.savefig(path, dpi=130)


def main() -> None:
    parts = {part.__name__: part for part in (length_model, random_effects, models, growth)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=list(parts), nargs="+", default=list(parts))
    parser.add_argument("--out", type=Path, default=Path("results/benchmark"))
    options = parser.parse_args()
    if not shutil.which("Rscript"):
        parser.error(
            "R is needed. On Debian: apt-get install r-base-dev r-cran-tmb r-cran-rcppeigen"
        )
    # An installed package has its bytecode, and a checkout should not be timed making it.
    for folder in (Path(js.__file__).parent, package_folder("models")):
        compileall.compile_dir(folder, quiet=1)
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    results: dict[str, Any] = {
        "machine": {
            "processor": processor[1] if processor else platform.machine(),
            "cores": os.cpu_count(),
            "python": platform.python_version(),
            "jax": jax.__version__,
        }
    }
    options.out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.only:
            print(f"Timing {name}", flush=True)
            results[name] = parts[name](Bench(Path(scratch)))
            (options.out / "benchmark.json").write_text(json.dumps(results, indent=1) + "\n")
    if "length_model" in results:
        figure(results, options.out / "benchmark.png")
    print(json.dumps(results, indent=1))


if __name__ == "__main__":
    main()
