from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxstock.core.errors import InputError
from jaxstock.io.examples import example_files
from jaxstock.io.folder import write_files
from jaxstock.io.run_file import package_folder

# Examples that come with a model.py to change, and their folders.
_OWN_MODELS = {None: "starter", "catch-at-age": "catch-at-age-simulated"}


def command(
    folder: Annotated[Path, Argument(help="Where to put it.", metavar="DIR")],
    model: Annotated[
        str | None,
        Option(help="Start from a bundled model's example, or catch-at-age.", metavar="NAME"),
    ] = None,
) -> None:
    """Copy a small commented model, its data and a run file to start from."""
    if model in _OWN_MODELS:
        starter = package_folder("data") / _OWN_MODELS[model]
        files = {n: (starter / n).read_bytes() for n in ("model.py", "run.toml", "stock.csv")}
    else:
        files = example_files(str(model))
    for name in files:
        if (folder / name).exists():
            raise InputError(f"{folder / name} exists and would be overwritten. Name a new folder.")
    write_files(folder, files)
    print(
        f"Wrote {', '.join(files)}. Next: jaxstock fit {folder / 'run.toml'} --out "
        f"{folder / 'results'}"
    )
