"""One real `mspd ui` session: its daemon, its pages in a browser, and its end."""

import json
import re
import shutil
import signal
import socket
import subprocess
import time
import urllib.request
from pathlib import Path
from typing import NamedTuple

import dagster as dg
import psutil
import pytest

from mspd_pipeline_tests.commands.small_book import (
    ENVIRONMENT,
    FITTED_TO,
    NEXT,
    PYTHON,
    assert_same_results,
    manifest,
)
from mspd_pipeline_tests.portfolios import mspd

pytestmark = pytest.mark.xdist_group("ui")
PATIENCE_SECONDS = 120


class Session(NamedTuple):
    folder: Path
    address: str
    process: psutil.Popen

    def ask(self, query):
        body, headers = json.dumps({"query": query}).encode(), {"Content-Type": "application/json"}
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(urllib.request.Request(f"{self.address}/graphql", body, headers)) as answer:
            return json.load(answer)["data"]

    def months(self):
        node = 'assetNodeOrError(assetKey: {path: ["state_spell_features"]})'
        return self.ask(f"{{ node: {node} {{ ... on AssetNode {{ partitionKeys }} }} }}")["node"][
            "partitionKeys"
        ]


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.3)


@pytest.fixture(scope="module")
def session(book, tmp_path_factory):
    folder = shutil.copytree(book.portfolio, tmp_path_factory.mktemp("ui") / "portfolio")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [*PYTHON, "ui", "--port", str(port), "--dir", folder]
    with psutil.Popen(
        command, env=ENVIRONMENT, cwd=folder.parent, stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            assert any("Dagster is at" in line for line in process.stdout)
            yield Session(folder, f"http://127.0.0.1:{port}", process)
        finally:
            if process.poll() is None:
                process.terminate()


def test_the_daemon_waits_for_a_half_copied_file_and_then_refreshes(book, session, refreshed):
    assert session.months()[-1] == FITTED_TO
    content, dropped = book.file(NEXT).read_bytes(), session.folder / "inbox" / "month.csv"
    with dg.DagsterInstance.from_config(str(session.folder / "dagster")) as instance:

        def skipped_while_copying():
            dropped.write_bytes(content[: len(content) // 2])
            sensors = [state for state in instance.all_instigator_state() if state.name == "inbox_sensor"]
            ticks = [t for s in sensors for t in instance.get_ticks(s.instigator_origin_id, s.selector_id)]
            return any("still arriving" in (tick.skip_reason or "") for tick in ticks)

        def month_ends():
            return instance.get_runs(dg.RunsFilter(job_name="month_end"))

        wait_until(skipped_while_copying)
        dropped.write_bytes(content)
        wait_until(lambda: any(run.is_finished for run in month_ends()))
        assert [run.is_success for run in month_ends()] == [True]
    assert not dropped.exists() and manifest(session.folder).model_version == 1
    assert session.months()[-1] == NEXT
    assert_same_results(session.folder, refreshed, apart_from=["figures"])


def test_a_browser_shows_the_lineage_launches_a_run_and_renders_its_plot(session, tmp_path):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if chromium is None:
        pytest.skip("Chromium is not on the PATH.")
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        # No other host is looked up, even by the browser itself.
        offline = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]
        browser = driver.chromium.launch(executable_path=chromium, args=offline)
        page = browser.new_page(locale="en-GB", timezone_id="UTC", viewport={"width": 1600, "height": 1000})
        page.set_default_timeout(60_000)
        welcome = page.get_by_role("button", name="Skip")
        page.add_locator_handler(welcome, lambda: welcome.click())
        try:
            page.goto(
                f"{session.address}/assets/term_structures?view=lineage&lineageScope=upstream&lineageDepth=1"
            )
            for asset in ("markov_chain", "beta_models", "mlr_models"):
                page.get_by_text(asset, exact=True).first.wait_for()
            page.screenshot(path=tmp_path / "lineage.png")

            page.goto(f"{session.address}/assets/term_structures?view=events")
            page.get_by_text("Materialized in run").wait_for()
            page.get_by_text(re.compile("^Materiali[sz]e$")).first.click()
            with dg.DagsterInstance.from_config(str(session.folder / "dagster")) as instance:
                launched = dg.RunsFilter(job_name="__ASSET_JOB")
                wait_until(lambda: any(run.is_finished for run in instance.get_runs(launched)))
                assert [run.is_success for run in instance.get_runs(launched)] == [True]
            page.reload()
            page.get_by_text("Show Markdown").first.click()
            plot = page.locator("img[src^='data:image/png']").first
            assert plot.evaluate("image => image.decode().then(() => image.naturalWidth)") > 400
        finally:
            page.screenshot(path=tmp_path / "last.png")


def test_a_second_server_is_refused(session):
    assert "Another `mspd ui`" in mspd("ui", "--dir", session.folder, expect=1).err


def test_stopping_it_leaves_no_process_behind(session):
    started = session.process.children(recursive=True)
    assert len(started) >= 4
    session.process.send_signal(signal.SIGTERM)
    assert session.process.wait(PATIENCE_SECONDS) == 0
    _, alive = psutil.wait_procs(started, timeout=2)
    assert [process for process in alive if process.status() != psutil.STATUS_ZOMBIE] == []
