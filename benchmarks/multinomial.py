"""fit_multinomial beside its peers, on the same simulated rows with rare outcomes.

    python -m benchmarks.multinomial [--rows N] [--inputs N] [--cap SECONDS] [--peers NAME...]

Our time runs from the data frame to standard errors. A peer's covers its fit alone, on inputs that are
already a standardised array. Each fit gets its own process and every core. A peer is run at ever tighter
tolerances, and timed at the first that comes within SAME_LLF of our log-likelihood.
"""

import argparse
import multiprocessing
import shutil
import subprocess
import time
import warnings
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import log_softmax

from mspd_pipeline.models.multinomial.logit import fit_multinomial

SAME_LLF = 0.01
OUTCOMES = ["P", "D", "S", "W"]
SHARES = np.array([0.98960, 0.00297, 0.00737, 0.00005])
# Beyond the cap, for a process to start and load the rows.
LOADING_SECONDS = 15

R_FIT = """
args <- commandArgs(TRUE); rows <- as.integer(args[2])
table <- matrix(readBin(args[1], "double", file.size(args[1]) / 8), rows)
y <- factor(table[, 1]); x <- table[, -1]
time <- system.time(fit <- nnet::multinom(y ~ x, reltol = as.numeric(args[3]), maxit = 10000, trace = FALSE))
cat(time[["elapsed"]], sprintf("%.6f", -fit$value))
"""


class Timing(NamedTuple):
    seconds: float
    llf: float


def simulate(rows: int, inputs: int) -> tuple[np.ndarray, np.ndarray]:
    """Standardised, correlated inputs (half normal, a quarter skewed, a quarter flags) and the outcomes."""
    random = np.random.default_rng(1)
    x = 0.8 * random.normal(size=(inputs, rows)) + 0.6 * random.normal(size=rows)
    x[2::4] = np.exp(0.6 * x[2::4])
    x[3::4] = x[3::4] > 1
    x = (x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, keepdims=True)
    slopes = np.vstack([np.zeros(inputs), random.normal(scale=1 / np.sqrt(inputs), size=(3, inputs))])
    odds = np.exp(slopes @ x)
    odds *= (SHARES / odds.mean(axis=1))[:, None]
    outcome = (random.random(rows) * odds.sum(axis=0) > odds.cumsum(axis=0)[:-1]).sum(axis=0)
    return x.T, outcome


def llf_of(linear: np.ndarray, outcome: np.ndarray) -> float:
    codes = np.unique(outcome, return_inverse=True)[1]
    return float(log_softmax(linear, axis=1)[np.arange(len(outcome)), codes].sum())


def ours(x: np.ndarray, outcome: np.ndarray) -> Timing:
    terms = [f"x{column}" for column in range(x.shape[1])]
    frame = pd.DataFrame(x, columns=terms).assign(next_state=pd.Categorical.from_codes(outcome, OUTCOMES))
    start = time.perf_counter()
    fit = fit_multinomial(frame, "next_state", terms, baseline="P")
    seconds = time.perf_counter() - start
    if not fit.converged:
        raise RuntimeError("fit_multinomial did not converge")
    return Timing(seconds, llf_of(np.log(fit.predict(frame).to_numpy()[:, fit.solution.counts > 0]), outcome))


def scikit_learn(solver: str, tolerance: float, x: np.ndarray, outcome: np.ndarray) -> Timing:
    from sklearn.linear_model import LogisticRegression

    x = np.ascontiguousarray(x)
    start = time.perf_counter()
    fit = LogisticRegression(C=np.inf, solver=solver, tol=tolerance, max_iter=10_000).fit(x, outcome)
    return Timing(time.perf_counter() - start, llf_of(fit.decision_function(x), outcome))


def statsmodels(tolerance: float, x: np.ndarray, outcome: np.ndarray) -> Timing:
    from statsmodels.discrete.discrete_model import MNLogit

    x = np.column_stack([np.ones(len(x)), x])
    start = time.perf_counter()
    fit = MNLogit(outcome, x).fit(tol=tolerance, maxiter=100, disp=False, skip_hessian=True)
    return Timing(time.perf_counter() - start, fit.llf)


def nnet(tolerance: float, cap: float, x: np.ndarray, outcome: np.ndarray) -> Timing | None:
    with TemporaryDirectory() as scratch:
        table, script = Path(scratch, "table"), Path(scratch, "fit.R")
        np.vstack([outcome, x.T]).tofile(table)
        script.write_text(R_FIT)
        command = ["Rscript", str(script), str(table), str(len(x)), str(tolerance)]
        try:
            done = subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=cap + LOADING_SECONDS)
        except subprocess.TimeoutExpired:
            return None
    return Timing(*map(float, done.stdout.split()))


def _send(pipe: Connection, fit: Callable[..., Timing], rows: int, inputs: int) -> None:
    warnings.simplefilter("ignore")
    pipe.send(fit(*simulate(rows, inputs)))


def run_apart(fit: Callable[..., Timing], options: argparse.Namespace) -> Timing | None:
    """None if the fit passes the cap."""
    receiver, sender = multiprocessing.Pipe(duplex=False)
    arguments = (sender, fit, options.rows, options.inputs)
    process = multiprocessing.get_context("spawn").Process(target=_send, args=arguments)
    process.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(options.cap + LOADING_SECONDS) else None
    finally:
        process.kill()
        process.join()


def run_peer(name: str, tolerance: float, options: argparse.Namespace) -> Timing | None:
    if name == "nnet":
        return nnet(tolerance, options.cap, *simulate(options.rows, options.inputs))
    fit = partial(statsmodels, tolerance) if name == "MNLogit" else partial(scikit_learn, name, tolerance)
    return run_apart(fit, options)


TOLERANCES = {
    "newton-cholesky": (1e-4, 1e-5, 1e-6, 1e-7, 1e-8),
    "lbfgs": (1e-5, 1e-6, 1e-7, 1e-8, 1e-9),
    "MNLogit": (1e-1, 1e-3, 1e-8),
    "nnet": (1e-8, 1e-10, 1e-12),
}


def compare(name: str, best: Timing, options: argparse.Namespace) -> str:
    if name == "nnet" and not shutil.which("Rscript"):
        return "R is not installed"
    for tolerance in TOLERANCES[name]:
        timing = run_peer(name, tolerance, options)
        if timing is None:
            return f"stopped at {options.cap:g} s, over {options.cap / best.seconds:.0f}× ours"
        if np.isnan(timing.llf) or timing.llf >= best.llf - SAME_LLF:
            break
    verdict = (
        f"{timing.seconds / best.seconds:.1f}× ours" if timing.llf >= best.llf - SAME_LLF else "fell short"
    )
    return f"{timing.seconds:7.2f} s  llf {timing.llf:.4f}  tolerance {tolerance:g}  {verdict}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--inputs", type=int, default=32)
    parser.add_argument("--cap", type=float, default=120, help="seconds after which a peer is stopped")
    parser.add_argument("--peers", nargs="*", choices=list(TOLERANCES), default=list(TOLERANCES))
    options = parser.parse_args()

    print(f"{options.rows:,} simulated rows, {options.inputs} inputs, {multiprocessing.cpu_count()} cores")
    runs = [run_apart(ours, options) for _ in range(3)]
    if None in runs:
        raise SystemExit("fit_multinomial passed the cap. Raise --cap.")
    median = sorted(filter(None, runs))[1]
    print(
        f"{'fit_multinomial':16} {median.seconds:7.2f} s  llf {median.llf:.4f}  median of three", flush=True
    )
    for name in options.peers:
        print(f"{name:16} {compare(name, median, options)}", flush=True)


if __name__ == "__main__":
    main()
