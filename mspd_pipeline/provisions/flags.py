"""What a reader of the allowance must be told: stand-ins, contradictions and missing inputs."""

import numpy as np
import pandas as pd

from mspd_pipeline.domain.scenarios import WEIGHTED
from mspd_pipeline.domain.states import LIVE_STATES
from mspd_pipeline.forecast.flags import unfamiliar, wrong_signs
from mspd_pipeline.forecast.forecaster import PAST_TERM_MONTHS, Forecaster
from mspd_pipeline.forecast.model.features import feature
from mspd_pipeline.models.monthly import at_months
from mspd_pipeline.portfolio.loan_frames import STATE
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.provisions.allowance import Allowance
from mspd_pipeline.provisions.features import months_left
from mspd_pipeline.provisions.lgd import FEWEST_WRITE_OFFS
from mspd_pipeline.provisions.repayment import REVOLVING
from mspd_pipeline.provisions.stored_basis import write_offs_seen
from mspd_pipeline.settings.tables import MAX_HORIZON

THIN_LGD = "The modelled LGD"  # how the note on it starts
_FEW_WRITE_OFFS = 30
_NO_CCF = "is not fully drawn, and the rest has no ECL; set ecl.ccf"
_NOT_STAGE_3 = "is given as 1 or 2, though the loan is in default"
_NOT_STAGE_2 = "is given as 1, though the rules give 2"
_NOT_IN_DEFAULT = "is given as 3, though the loan is not in default"
_NEED_ATTENTION = (_NO_CCF, _NOT_STAGE_3, _NOT_STAGE_2, _NOT_IN_DEFAULT)
_STOOD_IN = "is unknown or before the first row, so for staging that row stands in, as if up to date"
_LATEST_FIRST_ROW = 3  # months of age


def loan_flags(allowance: Allowance, first_rows: pd.DataFrame) -> pd.DataFrame:
    frame, settings, (stage, _, by_rules) = allowance.frame, allowance.basis.settings, allowance.stages
    performing, left = frame[STATE].to_numpy() == 0, months_left(frame)
    undiscounted = np.isnan(feature(frame, "interest_rate")) & np.isnan(feature(frame, "effective_rate"))
    undiscounted &= ~np.isnan(allowance.ecl()) & (settings.ecl.discount_rate is None)
    undrawn = (allowance.risk.repayment.kind == REVOLVING) & (
        feature(frame, "limit") > feature(frame, "balance")
    )
    stood_in = ~(feature(first_rows, "age") <= _LATEST_FIRST_ROW) & (settings.staging.rule == "lifetime_pd")
    of_performing = [
        ("term", f"has run out, so the horizon is {PAST_TERM_MONTHS} months", left < 1),
        ("term", f"runs past {MAX_HORIZON} months, where the forecast stops", left > MAX_HORIZON),
        ("term", "or origination month is unknown, so forecast.horizon_months stands in", np.isnan(left)),
        ("interest_rate", "is unknown, so ECL is not discounted; set ecl.discount_rate", undiscounted),
        ("limit", _NO_CCF, undrawn & (settings.ecl.ccf is None)),
        ("origination_month", _STOOD_IN, stood_in),
        ("stage", _NOT_STAGE_2, (stage == 1) & (by_rules == 2)),
        ("stage", _NOT_IN_DEFAULT, stage == 3),
    ]
    flags = [(name, what, (loans & performing).sum()) for name, what, loans in of_performing]
    flags.append(("stage", _NOT_STAGE_3, (~performing & (stage != 3)).sum()))
    for state, model in allowance.basis.forecaster.models.items():
        found = unfamiliar(model.form.loan, frame[frame[STATE] == LIVE_STATES.index(state)])
        flags += [(name, f"{what} (from {state})", count) for name, what, count in found]
    return pd.DataFrame(flags, columns=["input", "flag", "count"])


def save_flags(
    portfolio: Portfolio, forecaster: Forecaster, loan_flags: pd.DataFrame, totals: pd.DataFrame
) -> None:
    counted = loan_flags.groupby(["input", "flag"], as_index=False).sum()
    flags = [(*row, "loans") for row in counted.itertuples(index=False) if row[2]]
    for name, what, count, _ in flags:
        if what in _NEED_ATTENTION:
            portfolio.note(f"For {count:,} live loans, {name} {what}.", "attention")
    model = forecaster.models.get("P")
    if totals.empty:
        portfolio.note("No loan is live at the last month, so there is nothing to forecast.", "not_evaluated")
    elif model:
        design, months = model.form.macro.design, range(forecaster.month, forecaster.month + MAX_HORIZON)
        for path in forecaster.paths:
            found = unfamiliar(design, at_months(path.monthly, design.columns, months))
            flags += [
                (name, f'{what}, in the scenario "{path.name}"', count, "months")
                for name, what, count in found
            ]
        for sentence in wrong_signs(model, forecaster.paths, forecaster.month, totals["pd_12m"].to_dict()):
            portfolio.note(sentence, "attention")
        if not design.blocks:
            why = "no macro series explains this book's defaults; models.forecast_macro can name some"
            why = why if portfolio.book.catalogue.series else "no macro file was given"
            portfolio.note(f"The forecast does not respond to the economy: {why}.", "attention")
        _explain_ecl(portfolio, totals.loc[WEIGHTED])
        if "D" in forecaster.models and pd.notna(totals.loc[WEIGHTED, "ecl"]):
            _doubt_lgd(portfolio)
        portfolio.facts |= (
            totals.loc[WEIGHTED, ["loans", "pd_12m", "pd_lifetime", "ecl"]].dropna().astype(float).to_dict()
        )
    portfolio.save("forecast_flags", pd.DataFrame(flags, columns=["input", "flag", "count", "unit"]))


def _doubt_lgd(portfolio: Portfolio) -> None:
    ecl, seen = portfolio.settings.ecl, write_offs_seen(portfolio)
    if ecl.write_off_loss is None or ecl.lgd is not None or seen >= _FEW_WRITE_OFFS:
        return
    if seen >= FEWEST_WRITE_OFFS:
        portfolio.note(f"{THIN_LGD} rests on only {seen} write-offs.", "attention")
        return
    portfolio.note(
        f"{THIN_LGD} needs {FEWEST_WRITE_OFFS} write-offs from default, and the model has seen {seen}. So "
        "every default loses ecl.write_off_loss, as if none cured. To use your own figure, set ecl.lgd.",
        "attention",
    )


def _explain_ecl(portfolio: Portfolio, total: pd.Series) -> None:
    columns, ecl, reasons = portfolio.book.catalogue.columns, portfolio.settings.ecl, []
    if ecl.lgd is None and ecl.write_off_loss is None and "lgd" not in columns:
        reasons.append("no LGD was given (set ecl.write_off_loss or ecl.lgd, or supply an lgd column)")
    if "balance" not in columns:
        reasons.append("the panel has no balance column")
    if reasons:
        portfolio.note(f"ECL is empty, because {' and '.join(reasons)}.", "not_evaluated")
    elif total["loans_without_ecl"]:
        portfolio.note(
            f"{total['loans_without_ecl']:,.0f} live loans lack a balance or an LGD. Their ECL is empty, "
            "and the totals leave them out.",
            "attention",
        )
    if ecl.write_off_loss is not None and ecl.lgd is not None:
        portfolio.note("ecl.write_off_loss is not used, because ecl.lgd is set.", "attention")
