"""The watch on a portfolio, and its alerts, which go to a mail server and a webhook on this machine."""

import json
import socketserver
import threading
from datetime import date
from email import message_from_bytes
from http.server import BaseHTTPRequestHandler
from types import SimpleNamespace

import dagster as dg
import pytest

from mspd_pipeline import portfolio_definitions
from mspd_pipeline.domain.months import month_number
from mspd_pipeline.orchestration.alerts import Alert, channels, send
from mspd_pipeline.orchestration.arrival import arrival, due_date
from mspd_pipeline.orchestration.instance import FOLDER_TAG
from mspd_pipeline.orchestration.served import Served
from mspd_pipeline.settings.operations import Alerts, Refresh
from mspd_pipeline.store.folder import Folder
from mspd_pipeline_tests.commands.small_book import NEXT, manifest
from mspd_pipeline_tests.orchestration.running import QUIET, check_status, launch, tick


@pytest.fixture
def mocks(monkeypatch):
    monkeypatch.setattr("mspd_pipeline.orchestration.alerts._PAUSES", (0, 0))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    got = SimpleNamespace(mails=[], posts=[], outages=0)

    class Mail(socketserver.StreamRequestHandler):
        def handle(self):
            self.wfile.write(b"220 ready\r\n")
            for line in self.rfile:
                if line.upper().startswith(b"DATA"):
                    self.wfile.write(b"354 go on\r\n")
                    got.mails.append(message_from_bytes(b"".join(iter(self.rfile.readline, b".\r\n"))))
                self.wfile.write(b"221 bye\r\n" if line.upper().startswith(b"QUIT") else b"250 ok\r\n")

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            got.outages -= 1
            got.posts += [body] * (got.outages < 0)
            self.send_response(200 if got.outages < 0 else 503)
            self.end_headers()

    with (
        socketserver.TCPServer(("127.0.0.1", 0), Mail) as mail,
        socketserver.TCPServer(("127.0.0.1", 0), Hook) as hook,
    ):
        for server in (mail, hook):
            threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        got.settings = f"""
            [alerts]
            email_to = ["risk@bank.example"]
            smtp_host = "127.0.0.1"
            smtp_port = {mail.server_address[1]}
            webhook_url = "http://127.0.0.1:{hook.server_address[1]}/"
        """
        yield got
        mail.shutdown(), hook.shutdown()


def _report_failure(defs, bank, name, run):
    stored = bank.get_run_by_id(run.run_id)
    context = dg.build_run_status_sensor_context("any", run.get_run_failure_event(), bank, stored)
    defs.resolve_sensor_def(f"{name}_failure_sensor")(context.for_run_failure())


def test_a_portfolio_shows_its_months_in_any_instance_and_only_once(bank, portfolio):
    defs, features = portfolio_definitions(portfolio, "homes"), dg.AssetKey(["homes", "state_spell_features"])
    cursor = tick(defs, bank, "homes_portfolio_sensor").cursor
    assert bank.get_materialized_partitions(features) == set(manifest(portfolio).partitions["raw_loan_panel"])
    assert check_status(bank, ["homes", "delivered_files"], "month_has_arrived") == "SUCCEEDED"
    events = len(bank.all_logs(""))
    tick(defs, bank, "homes_portfolio_sensor", cursor)
    assert len(bank.all_logs("")) == events > 100


def test_an_overdue_month_and_a_breach_each_alert_once(book, bank, portfolio, mocks, tmp_path):
    config, defs = tmp_path / "alerts.toml", portfolio_definitions(portfolio, "homes")
    config.write_text(f"refresh.due_day = 10\nmonitoring.pd_move = 1e-9\n{mocks.settings}")
    assert launch(defs, bank, "homes_month_end", panels=[str(book.file(NEXT))], settings=str(config)).success
    assert check_status(bank, ["homes", "delivered_files"], "month_has_arrived") == "FAILED"

    with Folder.open(portfolio).lock("the next month-end"):
        assert "under way" in tick(defs, bank, "homes_portfolio_sensor").skip_message and not mocks.mails

    mocks.outages, cursor = 3, None
    for posted in (0, 2, 2):  # the webhook is down for the first tick, and for one try of the second
        cursor = tick(defs, bank, "homes_portfolio_sensor", cursor).cursor
        assert (len(mocks.posts), len(mocks.mails)) == (posted, 2)
    breach, overdue = mocks.posts
    assert (breach["kind"], overdue["kind"]) == ("breach", "overdue") and "pd_move" in breach["text"]
    assert overdue["detail"] == "The panel of 2010-03 was due by 2010-04-10."
    assert mocks.mails[1]["Subject"] == "mspd, homes: a month is overdue"
    assert mocks.mails[1]["To"] == "risk@bank.example" and overdue["detail"] in mocks.mails[1].get_payload()

    # A folder that goes, as on a lost drive, alerts once each time, to the addresses that it last gave.
    for times in (1, 2):
        away = portfolio.rename(tmp_path / "away")
        for _ in range(2):
            cursor = tick(defs, bank, "homes_portfolio_sensor", cursor).cursor
        assert ["no longer holds" in post["detail"] for post in mocks.posts[2:]] == [True] * times
        away.rename(portfolio)
        cursor = tick(defs, bank, "homes_portfolio_sensor", cursor).cursor


def test_an_altered_record_shows_red_and_its_failed_audit_alerts(bank, portfolio, mocks):
    defs = portfolio_definitions(portfolio, "homes")
    (portfolio / "results" / "settings.toml").write_text(mocks.settings)
    with (Folder.open(portfolio).newest / "lineage.json").open("a") as record:
        record.write(" ")
    _report_failure(defs, bank, "homes", launch(defs, bank, "homes_audit"))
    assert "was altered" in tick(defs, bank, "homes_portfolio_sensor").skip_message
    assert [(post["kind"], "was altered" in post["detail"]) for post in mocks.posts] == [
        ("failure", True)
    ] * 2
    assert check_status(bank, ["homes", "delivered_files"], "month_has_arrived") == "FAILED"


def test_any_run_on_the_portfolio_alerts_and_no_other(bank, mocks, tmp_path):
    @dg.op
    def fails():
        raise RuntimeError("Out of luck")

    @dg.job
    def theirs():
        fails()

    (tmp_path / "inbox").mkdir()
    (tmp_path / "inbox" / "settings.toml").write_text(mocks.settings)
    defs = portfolio_definitions(tmp_path, "cards")
    for folder, posted in [("elsewhere", 0), (tmp_path, 1)]:
        tags = {FOLDER_TAG: str(folder)}
        run = theirs.execute_in_process(QUIET, instance=bank, raise_on_error=False, tags=tags)
        _report_failure(defs, bank, "cards", run)
        assert len(mocks.posts) == posted


def test_a_webhook_whose_variable_is_not_set_is_a_fault(mocks):
    settings = Alerts(webhook_url_env="MSPD_NO_SUCH_WEBHOOK")
    fault = send(Alert("overdue", "homes", ""), channels(settings)["webhook"], settings)
    assert "Set MSPD_NO_SUCH_WEBHOOK" in fault


@pytest.mark.parametrize("switched_on", [True, False])
def test_a_refusal_alerts_even_before_the_first_report(bank, mocks, tmp_path, switched_on):
    (tmp_path / "inbox").mkdir()
    (tmp_path / "inbox" / "settings.toml").write_text(mocks.settings * switched_on)
    defs = portfolio_definitions(tmp_path, "cards")
    run = launch(defs, bank, "cards_first_report", panels=["no such.csv"])
    _report_failure(defs, bank, "cards", run)
    assert [post["kind"] for post in mocks.posts] == ["refusal"] * switched_on
    assert ["no such.csv" in mail.get_payload() for mail in mocks.mails] == [True] * switched_on


def test_a_month_is_late_from_the_day_after_it_is_due(book):
    record = manifest(book.portfolio)
    record.settings = record.settings.model_copy(update={"refresh": Refresh(due_day=10)})
    on_time = [arrival(Served(), record, date(2010, 3, day)).passed for day in (10, 11)]
    assert on_time == [True, False]
    assert due_date(month_number("2024-01"), 31) == date(2024, 2, 29)
    assert due_date(month_number("2024-12"), 5) == date(2025, 1, 5)
