"""A new user's first `mspd ui`, in a real browser: from an empty folder to a report, and then its end."""

import json
import re
import shutil
import signal
import socket
import subprocess
import time
import urllib.request
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil
import pytest

from mspd_pipeline.assets.graph import GRAPH
from mspd_pipeline_tests.commands.small_book import (
    ENVIRONMENT,
    PYTHON,
    SETTINGS,
    assert_same_results,
    manifest,
)
from mspd_pipeline_tests.portfolios import mspd

pytestmark = pytest.mark.xdist_group("ui")
PATIENCE_SECONDS = 240  # for any one step, on a busy machine


class Server(NamedTuple):
    folder: Path
    address: str
    process: psutil.Popen
    log: Path

    def ask(self, query):
        body, headers = json.dumps({"query": query}).encode(), {"Content-Type": "application/json"}
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        request = urllib.request.Request(f"{self.address}/graphql", body, headers)
        with direct.open(request, timeout=PATIENCE_SECONDS) as answer:
            return json.load(answer)["data"]

    def runs(self):
        found = self.ask("{ runsOrError { ... on Runs { results { status } } } }")
        return [run["status"] for run in found["runsOrError"]["results"]]

    def wait_until(self, condition):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not condition():
            assert time.monotonic() < deadline and self.process.poll() is None, self.log.read_text()
            time.sleep(1)

    def wait_for_runs(self, count):
        self.wait_until(lambda: sum(status in ("SUCCESS", "FAILURE") for status in self.runs()) >= count)
        assert self.runs() == ["SUCCESS"] * count, self.log.read_text()


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    here = tmp_path_factory.mktemp("ui")
    (here / "sqlalchemy.py").write_text("raise SystemExit('The working directory was imported from.')")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    # As the `mspd` script does, -P keeps the working directory off the path of the first process.
    command = [PYTHON[0], "-P", *PYTHON[1:], "ui", "--port", str(port), "--dir", "book [new]"]
    with (here / "log").open("w") as log:
        process = psutil.Popen(command, env=ENVIRONMENT, cwd=here, stdout=log, stderr=subprocess.STDOUT)
    try:
        started = Server(here / "book [new]", f"http://127.0.0.1:{port}", process, here / "log")
        started.wait_until(lambda: "Dagster is at" in started.log.read_text())
        yield started
    finally:
        for left in [*process.children(recursive=True), process] if process.poll() is None else []:
            with suppress(psutil.NoSuchProcess):
                left.kill()


@pytest.fixture(scope="module")
def page(server):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if chromium is None:
        pytest.skip("Chromium is not on the PATH.")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        # No other host is looked up, even by the browser itself.
        offline = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]
        browser = driver.chromium.launch(executable_path=chromium, args=offline)
        tab = browser.new_page(locale="en-GB", timezone_id="UTC", reduced_motion="reduce")
        tab.set_default_timeout(PATIENCE_SECONDS * 1000)
        welcome = tab.get_by_role("button", name="Skip")
        tab.add_locator_handler(welcome, lambda: welcome.click())
        yield tab


@pytest.fixture(scope="module")
def first_report(book, server):
    """Made by the daemon alone, from files in the inbox."""
    inbox = server.folder / "inbox"
    (inbox / "settings.toml").write_text(SETTINGS)
    shutil.copy(book.macro, inbox)
    content, panel = (book.root / "portfolio.csv").read_bytes(), inbox / "panel.csv"

    def skipped_while_copying():
        panel.write_bytes(content[: len(content) // 2])
        sensor = (
            '{repositoryName: "__repository__", repositoryLocationName: "mspd", sensorName: "inbox_sensor"}'
        )
        ticks = "... on Sensor { sensorState { ticks(limit: 1) { skipReason } } }"
        return "still arriving" in str(
            server.ask(f"{{ sensorOrError(sensorSelector: {sensor}) {{ {ticks} }} }}")
        )

    server.wait_until(skipped_while_copying)
    panel.write_bytes(content)
    server.wait_for_runs(1)


def test_an_empty_folder_says_what_to_do(server, page):
    page.goto(f"{server.address}/assets/validation_report")
    page.get_by_text(re.compile(r"Put a panel.*book \[new\].inbox")).first.wait_for()
    assert "No report yet" in server.log.read_text()
    page.goto("about:blank")  # an open page polls the server


def test_files_in_the_inbox_give_the_commands_results_and_nothing_looks_stale(book, server, first_report):
    assert_same_results(server.folder, book.portfolio, apart_from=["figures"])
    assert not (server.folder / "inbox" / "panel.csv").exists()
    fields = "assetKey { path } staleStatus partitionKeys partitionStats { numMaterialized }"
    shown = {
        node["assetKey"]["path"][0]: node
        for node in server.ask(f"{{ assetNodes {{ {fields} }} }}")["assetNodes"]
    }
    assert {name: node["staleStatus"] for name, node in shown.items()} == dict.fromkeys(GRAPH, "FRESH")
    months, features = (
        list(manifest(server.folder).partitions["raw_loan_panel"]),
        shown["state_spell_features"],
    )
    assert (features["partitionKeys"], features["partitionStats"]["numMaterialized"]) == (months, len(months))


def test_the_report_is_one_click_away(server, page, first_report):
    page.goto(f"{server.address}/assets/validation_report")
    page.get_by_role("link", name="Open the report").first.click()
    page.wait_for_url("**/results/report.html")
    assert page.locator("img").count() > 10


def test_an_asset_shows_its_plot_and_lineage_and_can_be_materialised(server, page, first_report):
    page.goto(f"{server.address}/assets/term_structures")
    page.get_by_text("Show Markdown").first.click()
    plot = page.locator("img[src^='data:image/png']").first
    assert plot.evaluate("image => image.decode().then(() => image.naturalWidth)") > 400
    page.keyboard.press("Escape")
    for upstream in GRAPH["term_structures"].deps:
        page.get_by_text(upstream, exact=True).first.wait_for()
    page.get_by_text(re.compile("^Materiali[sz]e$")).first.click()
    server.wait_until(lambda: len(server.runs()) == 2)
    page.goto("about:blank")
    server.wait_for_runs(2)


def test_a_second_server_is_refused(server):
    assert "Another `mspd ui`" in mspd("ui", "--dir", server.folder, expect=1).err


def test_stopping_it_leaves_no_process_behind(server):
    server.ask("{ assetNodes { id } }")
    started = server.process.children(recursive=True)
    assert len(started) >= 3
    server.process.send_signal(signal.SIGTERM)
    assert server.process.wait(PATIENCE_SECONDS) == 0
    _, alive = psutil.wait_procs(started, timeout=2)
    assert [process for process in alive if process.status() != psutil.STATUS_ZOMBIE] == []
