"""The two checks that several assets carry."""

import dagster as dg

from mspd_pipeline.assets.wiring.versioned import check
from mspd_pipeline.portfolio.view import Portfolio


def sums_to_one(asset: str) -> dg.AssetCheckSpec:
    return check(
        asset, "rows_sum_to_one", "Every row of probabilities is finite, not negative, and sums to 1."
    )


def check_rows(portfolio: Portfolio, error: float) -> None:
    portfolio.verdict("rows_sum_to_one", error < 1e-9, f"The worst row is out by {error:.1e}.")


def converged(asset: str) -> dg.AssetCheckSpec:
    return check(asset, "converged", "The solver reached the maximum of the likelihood.", blocking=False)


def check_convergence(portfolio: Portfolio, fits: dict[str, bool]) -> None:
    failed = [name for name, done in fits.items() if not done]
    detail = f"Not converged: {', '.join(failed)}." if failed else "All converged."
    portfolio.verdict("converged", not failed, detail)
    for name in failed:
        portfolio.note(
            f"The {name} did not converge. Do not rely on its figures; give it fewer terms.", "attention"
        )
