import numpy as np

from jaxstock.io import run_file, text


def command() -> None:
    """List the bundled runs."""
    runs = {name: run_file.parse(path) for name, path in run_file.bundled_runs().items()}
    columns = {key: np.array([run[key] for run in runs.values()]) for key in ("model", "title")}
    print(text.aligned({"run": np.array(list(runs)), **columns}))
