"""Time jaxstock beside ADMB, TMB and plain JAX in one run, and print each ratio by its target.

It needs Linux. TMB is timed if R has it, RcppEigen and jsonlite, and ADMB if `admb` is on the PATH.
Run nothing else meanwhile.
"""

import argparse
import compileall
import json
import os
import platform
import re
import shutil
import tempfile
from pathlib import Path
from typing import Any

import jax
import parts
from bench import HERE, Bench, has_tmb
from comparison import table

PARTS = ["single_fit", "bulk", "random_effects", "growth", "earlier_release", "models"]


def machine() -> dict[str, Any]:
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return {
        "processor": processor[1] if processor else platform.machine(),
        "cores": os.cpu_count(),
        "python": platform.python_version(),
        "jax": jax.__version__,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS, nargs="+", default=PARTS)
    parser.add_argument("--out", type=Path, default=Path("results/benchmark"))
    options = parser.parse_args()
    if not has_tmb():
        packages = "r-base-dev r-cran-tmb r-cran-rcppeigen r-cran-jsonlite"
        print(f"R with TMB is absent, so TMB is not timed. On Debian: apt-get install {packages}")
    if not shutil.which("admb"):
        print("admb is not on the PATH, so the comparisons with ADMB are left out.")
    # An installed package has its bytecode, and a checkout should not be timed making it.
    for folder in ("jaxstock", "models"):
        compileall.compile_dir(HERE.parent / folder, quiet=1)
    options.out.mkdir(parents=True, exist_ok=True)
    results: dict[str, Any] = {"machine": machine()}
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch), options.out.resolve() / "r-library")
        for name in options.only:
            print(f"\n{name}", flush=True)
            comparisons, others = getattr(parts, name)(bench)
            print(table(comparisons), flush=True)
            results[name] = {"comparisons": [row._asdict() for row in comparisons], **others}
            (options.out / "benchmark.json").write_text(json.dumps(results, indent=1) + "\n")
    print(f"\nAll figures are in {options.out / 'benchmark.json'}.")


if __name__ == "__main__":
    main()
