"""A flag or a state of default is about its own month, and so goes with the arrears."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from mspd_pipeline.ingest.panel.behaviour.verdicts import FEWEST, Verdicts, is_pattern
from mspd_pipeline.ingest.panel.shards.histories import Histories
from mspd_pipeline.ingest.panel.shards.tallies import OddRows, Tally, count_values

_LATE = 3  # payments


@dataclass(frozen=True)
class FlagsAndArrears(Tally):
    current: int = 0  # rows
    flagged_current: int = 0
    flagged_late: int = 0
    unflagged_late: OddRows = field(default_factory=OddRows)
    raised: int = 0  # times
    early: OddRows = field(default_factory=OddRows)  # raised too soon for the arrears to be a consequence
    leads: Counter[int] = field(default_factory=Counter)  # by how many months

    @classmethod
    def observe(cls, histories: Histories) -> "FlagsAndArrears":
        if not (histories.has("default_flag") or histories.has("state")):
            return cls()
        flagged = histories.flagged
        behind = np.where(histories.closes, np.nan, histories.all_behind)
        current, late = behind == 0, np.flatnonzero(behind >= _LATE)
        raised = np.flatnonzero(histories.follows[1:] & flagged[1:] & ~flagged[:-1]) + 1
        early = raised[raised < late.max(initial=0)]
        then = late[np.searchsorted(late, early)]
        leads = histories.month[then] - histories.month[early]
        ahead = (histories.loan[then] == histories.loan[early]) & (leads > _LATE)
        unflagged = late[~flagged[late]]
        return cls(
            int(current.sum()),
            int((current & flagged).sum()),
            len(late) - len(unflagged),
            OddRows.at(histories, unflagged, behind[unflagged]),
            len(raised),
            OddRows.at(histories, early[ahead], leads[ahead]),
            count_values(leads[ahead]),
        )

    def judge(self, verdicts: Verdicts) -> None:
        name = "default_flag" if "default_flag" in verdicts.source.fields else "state"
        unflagged, form = self.unflagged_late, "{:.0f} payments behind"
        ignores_arrears = unflagged.loans >= FEWEST and unflagged.rows > 9 * self.flagged_late
        if ignores_arrears and is_pattern(self.flagged_current, self.current, 0.8):
            what = "puts up-to-date loans in default, and not those that are far behind"
            fix = f"If it marks the good loans, turn its values round under [codes.{name}]."
            verdicts.ask(unflagged, name, what, form, fix, "default_flag")
        elif is_pattern(max(self.leads.values(), default=0), self.raised, 0.7):
            what = "foretells arrears by a fixed number of months, as a model's target does"
            fix = f'If it says whether a loan defaults later, set {name} = "" under [columns].'
            verdicts.ask(self.early, name, what, "{} months ahead", fix, "default_flag")
        elif ignores_arrears and name == "state":
            verdicts.show(unflagged, name, "overrides the arrears, and keeps loans out of default,", form)
