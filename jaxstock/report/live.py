"""A report that an open page follows, through a small script beside it that names its edition."""

import contextlib
import json
import os
from pathlib import Path

from jaxstock.io.folder import write_files
from jaxstock.io.result import saved_kinds
from jaxstock.report.page import REPORT, folder_results, page_of

_STATE = "report-watch.js"


class LiveReport:
    def __init__(self, folder: Path) -> None:
        self.path, self._folder = folder / REPORT, folder
        self._edition = self._error = ""

    def write(self, error: str = "") -> None:
        """Show the folder's results, under any `error` in the newer inputs."""
        self._error = error
        self._edition = self._write(_STATE)
        self.announce(busy=False)

    def announce(self, *, busy: bool) -> None:
        """Tell the page which edition is current, and whether a fit is under way."""
        if self._edition:
            state = json.dumps({"edition": self._edition, "busy": busy})
            # No one may wait for the disk here, and Windows refuses while the page is reading.
            with contextlib.suppress(OSError):
                new = self._folder / f".{_STATE}"
                new.write_text(f"window.jaxstockWatch = {state};\n", "utf-8")
                os.replace(new, self._folder / _STATE)

    def close(self) -> None:
        """Leave a report that stands alone."""
        if self._edition:
            self._write("")
            # Windows refuses while the page is reading it. The new report does not ask for it.
            with contextlib.suppress(PermissionError):
                (self._folder / _STATE).unlink(missing_ok=True)

    def _write(self, follows: str) -> str:
        has_results = self._folder.is_dir() and saved_kinds(self._folder)
        page = page_of(folder_results(self._folder) if has_results else [], self._error, follows)
        write_files(self._folder, {REPORT: page.content})
        return page.edition
