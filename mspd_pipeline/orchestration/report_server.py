"""A link to the report. Dagster serves no files, and a browser follows no link from a page to the disk."""

import os
import re
import threading
import zlib
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from mspd_pipeline.orchestration.served import Served
from mspd_pipeline.store.folder import Folder
from mspd_pipeline.store.results_copy import shown_results

HOST, REPORT_PAGE = "127.0.0.1", "results/report.html"
_HTML = "text/html; charset=utf-8"
_FIGURE = re.compile(r"/history/\d+_\d{4}-\d\d/figures/\w+\.png", re.ASCII)


def link(served: Served, page: str) -> str | None:
    """The address of a page, named by its path in the portfolio folder, if anything serves it."""
    if folder_url := served.settings().refresh.folder_url:
        return f"{folder_url.rstrip('/')}/{page}"
    local = "MSPD_UI_STARTED" in os.environ or _under_dagster_dev()
    return f"http://{HOST}:{_port(served.folder)}/{page}" if local else None


def serve(folder: Folder) -> None:
    """Serve the report, the figures and the lineage page, and no other file, to this machine."""

    class Pages(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            pages = {
                f"/{REPORT_PAGE}": shown_results(folder) / "report.html",
                "/lineage.html": folder.audit_page,
            }
            page = folder.root / self.path[1:] if _FIGURE.fullmatch(self.path) else pages.get(self.path)
            # A page from elsewhere, whose own name had been pointed at this machine, would name another host.
            if self.headers.get("Host", "").partition(":")[0] not in (HOST, "localhost"):
                self.send_error(403)
            elif page is None or not page.exists():
                self.send_error(404, "There is no such page yet")
            else:
                self.send_response(200)
                self.send_header("Content-Type", "image/png" if page.suffix == ".png" else _HTML)
                self.end_headers()
                self.wfile.write(page.read_bytes())

        def log_message(self, *_: Any) -> None:
            """Dagster's terminal stays quiet."""

    with suppress(OSError):  # it is being served already
        server = ThreadingHTTPServer((HOST, _port(folder)), Pages)
        threading.Thread(target=server.serve_forever, daemon=True).start()


def serve_during_development(served: Served) -> None:
    if _under_dagster_dev():
        serve(served.folder)


def _under_dagster_dev() -> bool:
    return bool(os.environ.get("DAGSTER_IS_DEV_CLI"))


def _port(folder: Folder) -> int:
    """Always the same for one folder, so that old links go on working."""
    return 20_000 + zlib.crc32(os.fsencode(folder.root)) % 10_000
