import contextlib
import signal
import sys
import time
import traceback
import webbrowser
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Option

import jaxstock as js
from jaxstock.analysis.common import key_elements
from jaxstock.cli import common
from jaxstock.cli.ending import explained
from jaxstock.compiling import cache
from jaxstock.fitting.fit import element_names
from jaxstock.io import run_file, text
from jaxstock.io.watched import WatchedFiles
from jaxstock.report.live import LiveReport

_MOST_RESTARTS = 5


def command(
    run: common.Run,
    out: common.Out = common.RESULTS,
    changes: common.Set = None,
    start: common.Start = None,
    device: common.Device = "cpu",
    admb: common.Admb = False,
    no_open: Annotated[bool, Option("--no-open", help="Do not open a browser.")] = False,
) -> None:
    """Refit whenever the data, run file or model is saved, until Ctrl-C."""
    common.pairs(changes, "--set")
    if not Path(run).exists():
        run_file.find_run(run)
    ignored = [run_file.package_folder("models"), *filter(None, [cache.directory()])]
    watch = _Watch(lambda: common.fit_run(run, out, changes, start, device), out, admb, ignored)
    # Being told to stop is as orderly as Ctrl-C.
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with contextlib.suppress(KeyboardInterrupt):
            watch.run(opens=sys.stdout.isatty() and not no_open)
    finally:
        signal.signal(signal.SIGTERM, earlier)
        watch.report.close()


class _Watch:
    def __init__(
        self, fit: Callable[[], js.Fit], out: Path, admb: bool, ignored: list[Path]
    ) -> None:
        self._fit, self._out, self._admb = fit, out, admb
        self._files, self.report = WatchedFiles(ignored), LiveReport(out)
        self._last: dict[str, float] | None = None

    def run(self, opens: bool) -> None:
        while True:
            error = self._answer()
            with self._files.writing():
                fault = self._error_from(partial(self.report.write, error))
            if opens and not fault:
                opens = False
                webbrowser.open(self.report.path.resolve().as_uri())
            count = len(self._files)
            _say(f"Watching {count} file{'s' * (count != 1)}. The report is {self.report.path}")
            if not count:
                common.warn("An installed run is not for editing. Start from `jaxstock new DIR`.")
            # After an error, any new file may be the one that was missing.
            changed = self._files.wait(any_new_file=bool(error))
            _say(f"\n{time.strftime('%H:%M:%S')} Changed: {', '.join(p.name for p in changed)}")
            with self._files.writing():
                self.report.announce(busy=True)

    def _answer(self) -> str:
        """Fit, save and print, ahead of the report. Returns the error, if there is one."""
        error = self._error_from(lambda: self._save(self._settled_fit()))
        if error and self._last is not None:
            _say(f"The last good result is still in {self._out}")
        return error

    def _settled_fit(self) -> js.Fit:
        """A file that changed during the fit may have been read half saved, so start again."""
        for last in [False] * _MOST_RESTARTS + [True]:
            try:
                with self._files.reading():
                    fit = self._fit()
                if not self._files.changed():
                    break
            except Exception:
                if last or not self._files.changed():
                    raise
        return fit

    def _save(self, fit: js.Fit) -> None:
        with self._files.writing():
            if self._last is None:
                common.save_with_report(fit, self._out, no_report=True)
            else:
                # The page may be loading the report, which therefore stays until it is replaced.
                fit.save(self._out)
            if self._admb:
                js.admb.write(fit, self._out)
            elif (old := self._out / f"{fit.details['model']}.par").exists():
                common.warn(f"{old} is not from this fit. --admb renews ADMB's files.")
        table, keys = fit.columns["estimates"], key_elements(fit)
        names = element_names({name: table[name][keys] for name in ("name", "index")})
        columns = {
            "name": np.array(names),
            **{k: table[k][keys] for k in ("estimate", "std_error")},
        }
        if self._last is not None:
            columns["before"] = np.array([self._last.get(name, np.nan) for name in names])
        self._last = dict(zip(names, columns["estimate"], strict=True))
        state = "Converged" if fit.converged else "NOT CONVERGED"
        faults = [c for c in fit.checks if c.status != "pass"]
        lines = [f"  {c.status.upper():4}  {c.name}: {c.message}" for c in faults]
        _say("\n".join([f"{state}: objective {fit.objective:.6f}", *lines, text.aligned(columns)]))

    def _error_from(self, step: Callable[[], None]) -> str:
        """Nothing that an edit can cause may end the watch."""
        try:
            step()
        except SystemExit as error:
            message = f"The model's code called exit({error.code!r})."
        except Exception as error:
            known = explained(error, self._out)
            message = known[1] if known else traceback.format_exc(limit=-8).strip()
        else:
            return ""
        print(f"Error: {message}", file=sys.stderr, flush=True)
        return message


def _say(message: str) -> None:
    print(message, flush=True)
