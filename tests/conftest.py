import os
import shutil
from pathlib import Path

import pytest

import jaxstock as js
from jaxstock import cli

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """One compilation cache for the whole run, shared by its workers and never the user's.

    JAXSTOCK_TEST_CACHE names a folder that keeps it from one run to the next.
    """
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ["JAXSTOCK_CACHE_DIR"] = os.environ.get("JAXSTOCK_TEST_CACHE", str(base / "cache"))


@pytest.fixture(scope="session")
def reference():
    """Data sets that may not be copied into the project."""
    if not os.environ.get("JAXSTOCK_REFERENCE_DATA"):
        pytest.skip("JAXSTOCK_REFERENCE_DATA is not set")
    return Path(os.environ["JAXSTOCK_REFERENCE_DATA"])


@pytest.fixture(scope="session")
def shrimp(private_cache):
    return js.fit("wcvi-124")


@pytest.fixture
def shrimp_run(tmp_path):
    """A copy of the simulated area 124 data with a run file, to edit."""
    folder = shutil.copytree(ROOT / "data" / "wcvi-124-simulated", tmp_path / "stock")
    (folder / "run.toml").write_text('model = "length"\ndata = "."\n')
    return folder / "run.toml"


@pytest.fixture
def command(capsys):
    """Runs a command in this process, and gives its status and all that it printed."""

    def run(*arguments):
        status = cli.run([str(argument) for argument in arguments])
        return status, "".join(capsys.readouterr())

    return run


@pytest.fixture(scope="module")
def browser():
    """The Chromium on the PATH. Only a run outside CI may go without one."""
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    if (path := next(found, None)) is None and not os.environ.get("CI"):
        pytest.skip("no chromium is on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])


@pytest.fixture
def opened(browser):
    """Opens a folder's report offline. The page keeps its `errors` and its `requests`."""
    context = browser.new_context(offline=True, viewport={"width": 1366, "height": 768})
    context.set_default_timeout(240_000)

    def open_report(folder, script=""):
        page = context.new_page()
        page.errors, page.requests = [], []
        page.on("console", lambda m: m.type in ("error", "warning") and page.errors.append(m.text))
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        page.on("request", lambda r: r.url.startswith("data:") or page.requests.append(r.url))
        page.add_init_script(script)
        page.goto((folder / "report.html").as_uri())
        return page

    yield open_report
    context.close()
