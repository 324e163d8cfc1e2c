"""Writes a tiny simulated portfolio in today's format, which later releases must still open.

Run `python -m mspd_pipeline_tests.formats.make_fixture` when the format number goes up. Once a
format has been released, leave its zip as it is.
"""

import socket
import tarfile
import tempfile
import zipfile
from contextlib import chdir
from pathlib import Path

from mspd_pipeline.store.folder import FORMAT
from mspd_pipeline_tests.portfolios import mspd, simulated_book

FIRST, FITTED_TO, REFRESHED, NEXT = "2008-09", "2009-10", "2009-11", "2009-12"
SETTINGS = """
comparison.resamples = 20
forecast.horizon_months = 12
ecl.lgd = 0.25
"""
PACKED = "mspd-out.tar.xz"
# results/ is a copy of the newest publication, and comes back with the first command that writes.
_KEPT = ("mspd.json", "store", "history")


def make(target):
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        panel, files = simulated_book(Path("simulated"), 130, FIRST)
        panel[panel["month"] <= FITTED_TO].to_csv("simulated_panel.csv", index=False)
        for month in (REFRESHED, NEXT):
            panel[panel["month"] == month].to_csv(f"simulated_{month}.csv", index=False)
        Path("settings.toml").write_text(SETTINGS)
        mspd("run", "simulated_panel.csv", "--macro", files.macro, "--config", "settings.toml")
        mspd("refresh", f"simulated_{REFRESHED}.csv")

        # A zip packs each file alone, and a folder holds several copies of each result.
        with tarfile.open(PACKED, "w:xz", preset=9) as packed:
            for name in _KEPT:
                packed.add(f"mspd-out/{name}", filter=_anonymous)
        for path in (path for name in _KEPT for path in Path("mspd-out", name).rglob("*.*")):
            for private in (scratch, f"{Path.home()}/", socket.gethostname()):
                assert len(private) < 5 or private.encode() not in path.read_bytes(), path
        with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.write(PACKED)
            archive.write(f"simulated_{NEXT}.csv", "next_month.csv")


def _anonymous(entry):
    entry.uid, entry.gid, entry.uname, entry.gname = 0, 0, "", ""
    return entry


if __name__ == "__main__":
    make(Path(__file__).resolve().with_name(f"format_{FORMAT}.zip"))
