"""The `mspd` command line. It imports nothing heavy until a command runs."""

import argparse
import errno
import gc
import io
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from types import ModuleType

from mspd_pipeline.domain.errors import InputError, MspdError
from mspd_pipeline.domain.signals import received_stop, stoppable

DEMO_LOANS = 30_000
_LONGEST_MESSAGE = 300


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mspd", description="IFRS 9 lifetime probability of default from a loan-month panel."
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, module: str, purpose: str, computes: bool = True) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        sub.set_defaults(module=f"mspd_pipeline.commands.{module}")
        sub.add_argument(
            "--dir", type=Path, default=Path("mspd-out"), help="the portfolio folder (default: mspd-out)"
        )
        if computes:
            sub.add_argument("--scheduler", metavar="ADDRESS", help="run per-shard work on this Dask cluster")
        return sub

    def takes_config(sub: argparse.ArgumentParser) -> None:
        sub.add_argument("--config", type=Path, metavar="FILE", help="settings, as TOML")

    def takes_scenarios(sub: argparse.ArgumentParser) -> None:
        sub.add_argument(
            "--scenarios", action="append", default=[], metavar="FILE", help="macro scenarios; repeatable"
        )

    def takes_files(sub: argparse.ArgumentParser, panels: str = "+") -> None:
        sub.add_argument(
            "panels", nargs=panels, metavar="PANEL", help="loan-month files, folders or patterns"
        )
        sub.add_argument(
            "--macro", action="append", default=[], metavar="FILE", help="macro series; repeatable"
        )
        sub.add_argument(
            "--loan-file", action="append", default=[], metavar="FILE", help="one row per loan; repeatable"
        )
        sub.add_argument("--layout", choices=["generic", "fannie", "freddie"], help="the panel's layout")
        takes_scenarios(sub)
        takes_config(sub)

    demo = command("demo", "demonstrating", "Simulate a mortgage book, and give it a run and a month-end.")
    demo.add_argument("--loans", type=int, default=DEMO_LOANS, metavar="N", help=f"default: {DEMO_LOANS}")
    takes_config(demo)

    takes_files(command("run", "computing", "Fit, compare and forecast on your own files."))
    check = command(
        "check", "checking", "Read and validate files only, and say how they were understood.", False
    )
    takes_files(check, panels="*")
    check.add_argument(
        "--suggest",
        type=Path,
        metavar="FILE",
        help="draft settings for the panel into this new file; given a tape here, print the draft",
    )

    forecast = command("forecast", "computing", "Loan-level PD, stage and ECL at the last month.")
    takes_scenarios(forecast)
    takes_config(forecast)
    forecast.add_argument("--no-scenarios", action="store_true", help="drop the stored scenarios")
    forecast.add_argument(
        "--loan", action="append", default=[], metavar="ID", help="print this loan's curve as CSV"
    )

    explain = command("explain", "explaining", "Say why one loan has its PD, stage and ECL.", False)
    explain.add_argument("loan_id", metavar="LOAN_ID")
    explain.add_argument(
        "--csv", action="store_true", help="print only its ECL by month and scenario, as CSV"
    )

    backtest = command("backtest", "computing", "Refit on data up to a cut-off and test on what followed.")
    backtest.add_argument("--cutoff", action="append", required=True, metavar="YYYY-MM", help="repeatable")

    refresh = command(
        "refresh", "computing", "Add or restate months. The models stay frozen unless refitted."
    )
    takes_files(refresh, panels="*")
    refresh.add_argument("--refit", action="store_true", help="fit a new model version")
    refresh.add_argument("--force", action="store_true", help="accept a break with the stored months")

    restore = command("restore", "computing", "Make an earlier model version current, with its settings.")
    restore.add_argument("--model-version", type=int, required=True, metavar="N")
    restore.add_argument("--with-data", action="store_true", help="also go back to the data that it last had")

    audit = command("audit", "auditing", "Verify and print the lineage of the results.")
    audit.add_argument("--reproduce", action="store_true", help="also recompute them from the stored panel")
    audit.add_argument("--digest", metavar="SHA256", help="also check a digest that an earlier audit printed")

    ui = command("ui", "serving", "Serve the Dagster UI, schedule and inbox sensor on 127.0.0.1.", False)
    ui.add_argument("--port", type=int, default=3000, help="default: 3000")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a terminal may lack a character of the input
    arguments = _parser().parse_args(argv)
    with stoppable():
        try:
            return getattr(_load(arguments.module), arguments.command)(arguments) or 0
        except BaseException as error:
            # A library that is interrupted may raise an error of its own, so the signal decides.
            if stop := received_stop() or (isinstance(error, KeyboardInterrupt) and signal.SIGINT):
                print("Interrupted. The last published results are whole.", file=sys.stderr)
                return 128 + stop
            return _explain(error)


def _load(module: str) -> ModuleType:
    """The libraries' objects last as long as the process, and searching them for garbage takes a second."""
    if module not in sys.modules:
        gc.disable()
        try:
            import_module(module)
            gc.freeze()
        finally:
            gc.enable()
    return sys.modules[module]


def _explain(error: BaseException) -> int:
    """Print what went wrong and give the exit code. A fault that nobody foresaw is raised as it is."""
    if isinstance(error, InputError | MspdError):
        print(f"Error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    if isinstance(error, BrokenPipeError):
        sys.stderr.close()  # the reader has all that it wants, as with `| head`
        return 1
    for cause in _causes(error):
        if advice := _advice(cause):
            what = str(cause).partition("\n")[0][:_LONGEST_MESSAGE] or type(cause).__name__
            print(f"Error: {what}\n{advice} The last published results are whole.", file=sys.stderr)
            return 1
    raise error


def _causes(error: BaseException) -> list[BaseException]:
    """The error and those behind it. Dagster leaves them in a loop."""
    causes = [error]
    while (cause := causes[-1].__cause__ or causes[-1].__context__) and cause not in causes:
        causes.append(cause)
    return causes


def _advice(error: BaseException) -> str | None:
    """What to do about a fault of the machine. Libraries wrap these in errors of their own."""
    text = str(error).lower()
    if any(
        sign in text
        for sign in ("no space left", "disk is full", "quota exceeded", "file too large", "disk i/o")
    ):
        return "The disk is full. Free some space and run the command again."
    if isinstance(error, MemoryError) or "out of memory" in text:
        return "Raise compute.memory_gb, or lower compute.shard_rows."
    if isinstance(error, OSError) and error.errno in (errno.EACCES, errno.EROFS, errno.ENOTDIR, errno.EPERM):
        return "Check the path, and that you may write there."
    return None
