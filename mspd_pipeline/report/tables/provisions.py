"""Tables of the allowance: its movement, staging, IFRS 7's disclosures and the reconciliation."""

import pandas as pd

from mspd_pipeline.provisions.movement import CAUSES, STAGES
from mspd_pipeline.provisions.reconciliation import ITEMS
from mspd_pipeline.report.formats import Format, amount, count, in_words, percent
from mspd_pipeline.report.published import Published
from mspd_pipeline.report.tables.layout import (
    BALANCE,
    ECL,
    LOANS,
    Table,
    figure,
    label,
    name,
    published_table,
    tabulate,
    words,
)

STAGE_REASONS = {
    "given": "The tape gives the stage",
    "in_default": "In default",
    "in_arrears": "A payment or 30 days behind",
    "forborne": "Forborne",
    "probation": "In probation after a cure",
    "origination_pd": "12-month PD far above origination_pd",
    "lifetime_pd": "Lifetime PD far above that expected at origination",
    "no_significant_increase": "No significant increase in risk",
}
_STAGING_MEASURES = {
    "defaults_in_stage_2": "Defaults already in stage 2, this many months before",
    "stage_changes": "Loans that moved between stages 1 and 2",
    "flips": "Loans that moved back within three months",
    "never_late_in_stage_2": "Live loans that were never late, and are in stage 2",
}
_EVIDENCE = {
    "given": "The tape's repayment column",
    "limit": "Its limit",
    "instalment": "Its instalment",
    "balances": "Its past balances",
    "assumed": "Nothing: assumed",
}
_MONTH, _STAGE = label("Month"), label("Stage")
_AMOUNTS = {"loans": LOANS, "balance": BALANCE, "ecl": ECL}


def provisions(published: Published) -> dict[str, Table]:
    movement = published.table("allowance_movement")
    return {
        "movement_ecl": _movement("Movement in the allowance", movement, "ecl", amount),
        "movement_balance": _movement("Movement in the gross balance", movement, "balance", amount),
        "movement_loans": _movement("Movement in the number of loans", movement, "loans", count),
        "stage_reasons": published_table(
            published,
            "Why each loan has its stage",
            "stage_reasons",
            stage=_STAGE,
            stage_reason=words("Reason", in_words(STAGE_REASONS)),
            **_AMOUNTS,
        ),
        "staging_performance": published_table(
            published,
            "How well staging works",
            "staging_performance",
            measure=words("Measure", in_words(_STAGING_MEASURES)),
            months=figure("Months", count),
            count=LOANS,
            loans=figure("Out of", count),
            share=figure("Share", percent(1)),
        ),
        "repayment_kinds": published_table(
            published,
            "How loans repay",
            "repayment_kinds",
            repayment=label("Repayment", in_words({})),
            source=words("Judged by", in_words(_EVIDENCE)),
            loans=LOANS,
            balance=BALANCE,
        ),
        "defaulted_lgd": tabulate(
            "LGD of the loans in default",
            "forecast_stages",
            _with_lgd(published.table("forecast_stages", stage=3)),
            scenario=name("Scenario"),
            **_AMOUNTS,
            lgd=figure("LGD", percent(1)),
        ),
        "reconciliation": published_table(
            published,
            "The tape's last month, and where each loan went",
            "reconciliation",
            item=words("Item", in_words(ITEMS)),
            loans=LOANS,
            balance=BALANCE,
        ).with_totals(0),
        **_disclosures(published),
    }


def _with_lgd(defaulted: pd.DataFrame) -> pd.DataFrame:
    """Unknown where the balance includes loans that the ECL leaves out."""
    if defaulted.empty:
        return defaulted
    return defaulted.assign(
        lgd=(defaulted["ecl"] / defaulted["balance"]).where(defaulted["loans_without_ecl"] == 0)
    )


def _movement(title: str, movement: pd.DataFrame, measure: str, show: Format) -> Table:
    if movement.empty or movement[measure].isna().all():
        return Table(title, "allowance_movement")
    wide = movement.pivot(index="cause", columns="stage", values=measure).loc[movement["cause"].unique()]
    wide = wide[wide.any(axis=1) | wide.index.isin(["opening", "closing"])]
    return tabulate(
        f"{title} since {movement['opening_month'].iloc[0]}",
        "allowance_movement",
        wide.add_prefix("stage_").assign(total=wide.sum(axis=1)).reset_index(),
        cause=words("Cause", in_words(CAUSES)),
        **{f"stage_{stage}": figure(f"Stage {stage}", show) for stage in STAGES},
        total=figure("Total", show),
    ).with_totals(0, len(wide) - 1)


def _disclosures(published: Published) -> dict[str, Table]:
    return {
        "allowance_by_stage": published_table(
            published,
            "Allowance and gross balance by stage",
            "allowance_by_stage",
            month=_MONTH,
            stage=_STAGE,
            **_AMOUNTS,
            coverage=figure("Coverage", percent(2)),
        ),
        "stage_transfers": published_table(
            published,
            "Stage transfers",
            "stage_transfers",
            from_stage=label("From"),
            to_stage=label("To"),
            loans=LOANS,
            opening_balance=figure("Opening balance", amount),
            closing_balance=figure("Closing balance", amount),
            opening_ecl=figure("Opening ECL", amount),
            closing_ecl=figure("Closing ECL", amount),
        ),
        "pd_bands": published_table(
            published,
            "Exposure by band of 12-month PD",
            "pd_bands",
            month=_MONTH,
            band=label("12-month PD"),
            stage=_STAGE,
            **_AMOUNTS,
        ),
        "scenario_ecl": published_table(
            published,
            "ECL under each scenario alone",
            "scenario_ecl",
            month=_MONTH,
            scenario=name("Scenario"),
            weight=figure("Weight", percent(1)),
            ecl=ECL,
            ecl_restaged=figure("ECL, restaged", amount),
        ),
    }
