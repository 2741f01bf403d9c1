from pathlib import Path
from typing import Annotated

from typer import Argument

from jaxstock.core.errors import InputError
from jaxstock.io.folder import write_files
from jaxstock.io.run_file import package_folder


def command(folder: Annotated[Path, Argument(help="Where to put it.", metavar="DIR")]) -> None:
    """Copy a small commented model, its data and a run file to start from."""
    names = ("model.py", "run.toml", "stock.csv")
    for name in names:
        if (folder / name).exists():
            raise InputError(f"{folder / name} exists and would be overwritten. Name a new folder.")
    template = package_folder("data") / "starter"
    write_files(folder, {name: (template / name).read_bytes() for name in names})
    print(
        f"Wrote {', '.join(names)}. Next: jaxstock fit {folder / 'run.toml'} --out "
        f"{folder / 'results'}"
    )
