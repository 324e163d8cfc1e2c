"""`mspd explain`: why one loan has its PD, stage and ECL."""

from argparse import Namespace
from collections.abc import Iterator

import pandas as pd

from mspd_pipeline.commands.terminal import paragraph, table
from mspd_pipeline.domain.scenarios import WEIGHTED
from mspd_pipeline.provisions.explanation import Explanation
from mspd_pipeline.report.tables.provisions import STAGE_REASONS
from mspd_pipeline.results import open_results
from mspd_pipeline.store.tables import csv_text

_MONTHS_SHOWN = 12
_NOTICEABLE_LOG_ODDS = 0.005
# How the rules that compare two figures show them. The others are a yes or a no.
_RULE_FIGURES = {
    "in_arrears": "{:.0f} behind",
    "probation": "month {:.0f} since its cure, against {:.0f}",
    "origination_pd": "{:.2%} against a limit of {:.2%}",
    "lifetime_pd": "{:.2%} against a limit of {:.2%}",
}
_HISTORY = {
    "month": "{}",
    "state": "{}",
    "delinquency": "{}",
    "payments_in_arrears": "{:.0f}",
    "days_past_due": "{:.0f}",
    "arrears": "{:,.2f}",
    "balance": "{:,.2f}",
}


def explain(arguments: Namespace) -> None:
    loan = open_results(arguments.dir).explain(arguments.loan_id)
    if arguments.csv:
        print(csv_text(loan.ecl_by_month), end="")
    else:
        print("\n\n".join([*_summary(loan), _history(loan), *_drivers(loan), _staging(loan), *_ecl(loan)]))


def _summary(loan: Explanation) -> Iterator[str]:
    rows = loan.summary
    [own] = rows[rows["scenario"] == WEIGHTED].itertuples()
    ecl = "It has no ECL" if pd.isna(own.ecl) else f"Its ECL is {own.ecl:,.2f}"
    balance = "" if pd.isna(own.balance) else f", on a balance of {own.balance:,.2f}"
    yield paragraph(
        f"Loan {loan.loan_id} at {loan.month} is in stage {own.stage}. {STAGE_REASONS[own.stage_reason]} "
        f"({own.stage_reason}). {ecl}{balance}. Its repayment is {own.repayment}."
    )
    chances = ("pd_12m", "pd_lifetime") if own.state == "P" else ("cure_lifetime", "write_off_lifetime")
    formats = {"scenario": "{}", **dict.fromkeys([*chances, "lgd"], "{:.2%}"), "ecl": "{:,.2f}"}
    yield table("By scenario", rows, formats)


def _history(loan: Explanation) -> str:
    given = {name: form for name, form in _HISTORY.items() if loan.history[name].notna().any()}
    return table(
        "Its recent history, in which delinquency stops at states.default_after", loan.history, given
    )


def _drivers(loan: Explanation) -> Iterator[str]:
    drivers = loan.contributions
    drivers = drivers[drivers["log_odds"].abs() >= _NOTICEABLE_LOG_ODDS]
    if drivers.empty:
        yield "No input sets it apart from an average loan."
        return
    drivers = drivers.assign(value=drivers["value"].map(_value, na_action="ignore"))
    formats = {"input": "{}", "value": "{}", "log_odds": "{:+.2f}", "odds_ratio": "{:.2f}"}
    for words, sign in (("raises", 1), ("lowers", -1)):
        own = drivers[sign * drivers["log_odds"] > 0].sort_values("log_odds", ascending=sign < 0)
        if len(own):
            yield table(
                f"What {words} its odds of {own['odds_of'].iloc[0]}, against an average loan", own, formats
            )


def _value(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _staging(loan: Explanation) -> str:
    lines = ["Staging: the first rule that applies decides, and with none it is in stage 1"]
    for rule in loan.staging.itertuples():
        mark = "DECIDES" if rule.decided else "applies" if rule.applies else "no"
        form = _RULE_FIGURES.get(str(rule.reason), "")
        compared = form and pd.notna(rule.value) and pd.notna(rule.threshold)
        figures = f" ({form.format(rule.value, rule.threshold)})" if compared else ""
        lines.append(f"  {mark:8} stage {rule.stage}  {rule.test}{figures}")
        if compared and rule.reason == "lifetime_pd" and (ratio := loan.summary["sicr_ratio"].iloc[-1]) > 0:
            expected = f"At origination {rule.value / ratio:.2%} was expected for this span"
            lines.append(f"{'':20}{expected}, so sicr_ratio is {ratio:.2f}")
    return "\n".join(lines)


def _ecl(loan: Explanation) -> Iterator[str]:
    """The first months of the likeliest scenario, and each scenario's sum."""
    rows = loan.ecl_by_month
    if rows["ecl"].isna().any():
        yield "An ECL needs a balance, and an LGD: from ecl.write_off_loss, ecl.lgd or an lgd column."
        return
    if rows.empty:
        yield "No month carries a chance of loss."
        return
    likeliest = rows[rows["scenario"] == rows.loc[rows["weight"].idxmax(), "scenario"]]
    first = likeliest[likeliest["horizon"] <= _MONTHS_SHOWN]
    formats = {"month": "{}", "event": "{}", "probability": "{:.8f}", "exposure": "{:,.2f}"}
    formats |= {"lgd": "{:.6f}", "discount": "{:.6f}", "ecl": "{:,.2f}"}
    if later := len(likeliest) - len(first):
        rest = {
            "month": "later",
            "event": f"{later} rows",
            "ecl": likeliest["ecl"].sum() - first["ecl"].sum(),
        }
        first = pd.concat([first, pd.DataFrame([rest])])
    title = f"ECL by month in the scenario {likeliest['scenario'].iloc[0]}"
    yield table(f"{title}: ecl = probability x exposure x lgd x discount", first, formats)
    sums = rows.groupby("scenario", sort=False).agg(weight=("weight", "first"), ecl=("ecl", "sum"))
    terms = " + ".join(f"{row.weight:g} x {row.ecl:,.2f} ({row.Index})" for row in sums.itertuples())
    yield paragraph(f"ECL = {terms} = {sums['weight'] @ sums['ecl']:,.2f}")
    yield "With --csv, this command prints every month and scenario in full, for a spreadsheet."
