"""The benchmark's parts. Each gives its comparisons, and any other figures."""

import os
import shutil
import statistics
from typing import Any

from bench import DATA, Bench, require_same_optimum
from comparison import Comparison
from timing import Figures, medians

from jaxstock.io.run_file import bundled_runs

Part = tuple[list[Comparison], dict[str, Any]]
FIT = ("fit", "wcvi-124", "--no-report")
SWEEP = ["--grid", "recruitment_variance=0.8:8:10", "--grid", "mortality_variance=0.1:1:10"]
# Machines are noisy, so the sides of a short comparison take turns.
ROUNDS = 9
FIRST_RELEASE = "6ad897a"


def single_fit(bench: Bench) -> Part:
    """Where people wait, on wcvi-124."""
    has_admb = bool(shutil.which("admb"))
    compiling, firsts, admb_compiling = bench.compile_tmb("length"), [], []
    for number in range(3):
        firsts.append(bench.command(*FIT, cache=f"first-{number}"))
        admb_compiling += [bench.compile_admb()] if has_admb else []
    bench.command(*FIT[:2])
    sides = {
        "ours": lambda: bench.case("repeated"),
        "command": lambda: {"process": bench.command(*FIT).seconds},
        "report": lambda: {"process": bench.command(*FIT[:2]).seconds},
        "tmb": lambda: bench.tmb("length.R", DATA, "repeated"),
        "once": lambda: bench.tmb("length.R", DATA, "once"),
    }
    if has_admb:
        sides["admb"] = lambda: medians([bench.admb() for _ in range(3)])
    rounds = [{name: side() for name, side in sides.items()} for _ in range(ROUNDS)]
    found = {name: medians([figures[name] for figures in rounds]) for name in sides}
    ours, tmb, once, plain = found["ours"], found["tmb"], found["once"], bench.case("plain_jax")
    command, first = found["command"]["process"], statistics.median(p.seconds for p in firsts)
    require_same_optimum(ours, tmb, plain)
    repeated, cached = "A repeated fit with standard errors", "The command, already compiled"
    rows = []
    if has_admb:
        watch, admb = bench.case("watch"), found["admb"]["process"]
        # ADMB's normal distribution function is a polynomial, good to 1e-7.
        require_same_optimum(ours, found["admb"], within=0.01)
        rows += [
            Comparison(repeated, "ADMB", ours["fit"], admb, least=12),
            Comparison(cached, "ADMB", command, admb, most=4),
            Comparison(
                "A first run", "ADMB", first, statistics.median(admb_compiling) + admb, most=2
            ),
            Comparison(
                "From saving a file to the new answer", "ADMB", watch["answer"], admb, least=1
            ),
            Comparison("The same, to the new report", "ADMB", watch["report"], admb),
        ]
    rows += [
        Comparison(
            "The command with its report", "none", found["report"]["process"], command, most=2
        ),
        Comparison("One gradient", "TMB", ours["gradient"], tmb["gradient"], least=12),
        Comparison(repeated, "TMB", ours["fit"], tmb["fit"]),
        Comparison(cached, "TMB", command, once["process"]),
        Comparison("A first run", "TMB, precompiled", first, compiling + once["process"]),
        Comparison(repeated, "JAX and SciPy", ours["fit"], plain["fit"]),
    ]
    return rows, {"first_run_peak_megabytes": max(p.peak_megabytes for p in firsts)}


def bulk(bench: Bench) -> Part:
    """Sweeps, profiles and sampling of wcvi-124. Both sides start warm, on two cores."""
    if not (bench.folder / "length.so").exists():
        bench.compile_tmb("length")

    def our_sweep() -> Figures:
        figures = bench.case("sweep")
        return {**figures, "process": bench.command("sweep", "wcvi-124", *SWEEP).seconds}

    before, tmb = our_sweep(), bench.tmb("length.R", DATA, "sweep")
    sweep = medians([before, our_sweep(), our_sweep()])
    require_same_optimum(sweep, tmb)
    profiles = bench.case("profile"), bench.tmb("length.R", DATA, "profile")
    return [
        Comparison("A sweep of 100 fits", "TMB", sweep["sweep"], tmb["sweep"]),
        Comparison("The whole sweep command", "TMB", sweep["process"], tmb["process"]),
        Comparison("Two profiles", "TMB", *(side["profile"] for side in profiles)),
    ], {"nuts": bench.case("nuts")}


def random_effects(bench: Bench) -> Part:
    names = {"length": "wcvi-124-random", "crossed": "crossed"}
    if os.environ.get("JAXSTOCK_REFERENCE_DATA"):
        names |= {"sam": "sam", "spde": "spde", "theta_logistic": "theta-logistic"}
    rows = []
    for name, label in names.items():
        precompiled = bench.compile_tmb(name)
        ours = bench.case("beside_tmb", name, bench.folder, script="random_cases.py", cache=name)
        if name == "length":
            tmb = bench.tmb("length.R", DATA, "random")
            tmb["refit"] = tmb.pop("fit")
        else:
            tmb = bench.tmb("random.R", name)
        print(f"{label}: objective {ours['objective']:.6f}, and {tmb['objective']:.6f} in TMB")
        require_same_optimum(ours, tmb)
        least = None if name == "theta_logistic" else 2
        for kind, task in (("refit", "a repeated fit"), ("fit", "the same, traced again")):
            if kind in tmb and kind in ours:
                rows.append(Comparison(f"{label}: {task}", "TMB", ours[kind], tmb[kind], least))
        if least:
            task, compiling = f"{label}: compiling", ours["first"] - ours["refit"]
            plain = bench.compile_tmb(name, precompiled=False)
            rows.append(Comparison(task, "TMB", compiling, plain, most=0.25))
            rows.append(Comparison(task, "TMB, precompiled", compiling, precompiled, most=0.25))
    return rows, {}


def growth(bench: Bench) -> Part:
    """Each at ten times the size."""
    pairs = {
        "Length model, 260 years": ("length_size", (1, 1), (10, 1), 15),
        "Length model, 400 bins": ("length_size", (1, 1), (1, 10), 15),
        "Smoother, 600 parameters": ("parameters", (60,), (600,), 15),
        "Theta-logistic, 20,000 states": ("states", (2000,), (20_000,), 15),
        "Spatial field, 10,000 nodes": ("field", (25, 40), (100, 100), None),
        "Simulation test, 1,000 replicates": ("replicates", (100,), (1000,), 15),
        "Stock area, a million tows": ("tows", (100_000,), (1_000_000,), 15),
    }
    rows, peaks = [], {}
    for task, (case, *sizes, most) in pairs.items():
        script = "random_cases.py" if case in ("states", "field") else "cases.py"
        # The long ones average the noise themselves.
        count = 3 if case in ("length_size", "parameters") else 1
        rounds = [[bench.case(case, *size, script=script) for size in sizes] for _ in range(count)]
        small, large = (medians(side) for side in zip(*rounds, strict=True))
        rows.append(
            Comparison(task, "a tenth of that", large["seconds"], small["seconds"], most=most)
        )
        peaks[task] = [small["peak_megabytes"], large["peak_megabytes"]]
        if case == "field":
            rows.append(Comparison(task, "the limit", peaks[task][1], 2048, most=1, unit="MB"))
    return rows, {"peak_megabytes": peaks}


def earlier_release(bench: Bench) -> Part:
    """Repeated fits beside the first release's, which git supplies."""
    rows = []
    for run, least, rounds in (("wcvi-124", 1, 5), ("wcvi-ecosim", 3, 1)):
        pairs = [[bench.repeated(run, at) for at in (None, FIRST_RELEASE)] for _ in range(rounds)]
        ours, earlier = (medians(side) for side in zip(*pairs, strict=True))
        task = f"{run}: a repeated fit"
        rows.append(Comparison(task, "the first release", ours["fit"], earlier["fit"], least))
    return rows, {}


def models(bench: Bench) -> Part:
    """Every bundled run."""
    devices = ["cpu", "gpu"] if bench.case("gpus")["count"] else ["cpu"]
    found = {
        device: {run: bench.case("model", run, device) for run in bundled_runs()}
        for device in devices
    }
    gradient = bench.case("ecosim_gradient")
    task = "Ecosim's gradient"
    return [Comparison(task, "differences", gradient["exact"], gradient["differences"])], found
