"""What the tools share: they take files and flags, or a fit, and no run file."""

import functools
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jaxstock as js


def on_device_of_fit(tool: Callable[..., js.Result]) -> Callable[..., js.Result]:
    """Keeps the work that a tool does in JAX on the device that its fit ran on."""

    @functools.wraps(tool)
    def placed(fit: js.Fit, **options: Any) -> js.Result:
        import jax

        kind, _, number = getattr(fit, "details", {}).get("device", "cpu").partition(":")
        with jax.default_device(jax.local_devices(backend=kind)[int(number or 0)]):
            return tool(fit, **options)

    return placed


def read(
    source: Any,
    table: js.Table,
    name: str,
    decimal: str | None = None,
    columns: Mapping[str, str] | None = None,
    *,
    mappable: bool = False,
) -> js.Rows:
    """js.read_table, with remedies that a tool's user can apply."""
    try:
        return js.read_table(source, table, name=name, columns=columns, decimal=decimal)
    except js.InputError as error:
        mapping = r', or map it with --column \1=\2, or columns={"\1": "\2"}' if mappable else ""
        text = re.sub(
            r', or map it in the run file with columns = { (\S+) = "(.*)" }', mapping, str(error)
        )
        text = re.sub(r', or set sheet = "..." for this table in the run file', "", text)
        raise js.InputError(text.replace("for this table in the run file", "(--decimal)")) from None


def carried(checks: Iterable[js.Check], which: str = "the fit") -> list[js.Check]:
    """A fit's warnings and failures, for the verdict of what is made from it."""
    return [
        js.Check(check.name, check.status, f"in {which}: {check.message}")
        for check in checks
        if check.status != "pass"
    ]
