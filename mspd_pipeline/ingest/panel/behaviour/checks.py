"""Every check of how loans behave. Each observes one shard at a time, and judges the sum."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mspd_pipeline.ingest.panel.behaviour.amounts import Balances, Scale
from mspd_pipeline.ingest.panel.behaviour.arrears import ArrearsAmounts, ArrearsCounts
from mspd_pipeline.ingest.panel.behaviour.breaks import Breaks, Turnover
from mspd_pipeline.ingest.panel.behaviour.fates import Closures, DefaultFlags, Departures, Lingering
from mspd_pipeline.ingest.panel.behaviour.flags import FlagsAndArrears
from mspd_pipeline.ingest.panel.behaviour.instalments import MissedInstalments, Pricing
from mspd_pipeline.ingest.panel.behaviour.stand_ins import StandIns
from mspd_pipeline.ingest.panel.behaviour.terms import Lifetimes, Origination, Terms
from mspd_pipeline.ingest.panel.behaviour.totals import Totals
from mspd_pipeline.ingest.panel.behaviour.verdicts import Verdicts
from mspd_pipeline.ingest.panel.shards.histories import Histories
from mspd_pipeline.ingest.panel.shards.tallies import Tally


@dataclass(frozen=True)
class Behaviour(Tally):
    totals: Totals
    payments: ArrearsCounts
    days: ArrearsCounts
    arrears: ArrearsAmounts
    closures: Closures
    lingering: Lingering
    departures: Departures
    default_flags: DefaultFlags
    origination: Origination
    terms: Terms
    lifetimes: Lifetimes
    scale: Scale
    balances: Balances
    stand_ins: StandIns
    breaks: Breaks
    turnover: Turnover
    flags: FlagsAndArrears
    missed: MissedInstalments
    pricing: Pricing

    @classmethod
    def observe(
        cls, histories: Histories, stated: Mapping[str, Sequence[float]], last_month: int
    ) -> "Behaviour":
        """`stated` has the numbers that the settings give for each column's codes, which are not doubted."""
        with np.errstate(all="ignore"):
            return cls(
                Totals.observe(histories),
                ArrearsCounts.observe(histories, "payments_in_arrears", stated),
                ArrearsCounts.observe(histories, "days_past_due", stated),
                ArrearsAmounts.observe(histories),
                Closures.observe(histories),
                Lingering.observe(histories),
                Departures.observe(histories, last_month),
                DefaultFlags.observe(histories),
                Origination.observe(histories),
                Terms.observe(histories),
                Lifetimes.observe(histories),
                Scale.observe(histories),
                Balances.observe(histories),
                StandIns.observe(histories),
                Breaks.observe(histories),
                Turnover.observe(histories, last_month),
                FlagsAndArrears.observe(histories),
                MissedInstalments.observe(histories),
                Pricing.observe(histories),
            )

    def judge(self, verdicts: Verdicts) -> None:
        self.totals.judge(verdicts)
        self.payments.judge(verdicts, "payments_in_arrears")
        self.days.judge(verdicts, "days_past_due")
        self.closures.judge(verdicts)
        # One cause can upset several checks, and is asked about once.
        problems = verdicts.source.context.findings.problems
        asked = len(problems)
        self.stand_ins.judge(verdicts)
        if len(problems) > asked:
            return
        for related in (
            (self.flags, self.default_flags),
            (self.origination, self.lingering, self.terms, self.lifetimes),
            (self.scale, self.balances, self.missed, self.arrears),
        ):
            asked = len(problems)
            for check in related:
                if len(problems) == asked:
                    check.judge(verdicts)
        for last in (self.breaks, self.turnover, self.departures, self.pricing):
            if not problems:
                last.judge(verdicts)
