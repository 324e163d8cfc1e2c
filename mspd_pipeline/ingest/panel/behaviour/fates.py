"""A loan has one fate, and meets it at its end."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from mspd_pipeline.ingest.panel.behaviour.verdicts import Verdicts, is_pattern
from mspd_pipeline.ingest.panel.shards.histories import Histories
from mspd_pipeline.ingest.panel.shards.tallies import OddRows, Tally, count_values

_SETTLED, _WRITTEN_OFF, _OTHER = 1, 2, 3
_LONG = 6  # rows


@dataclass(frozen=True)
class Closures(Tally):
    """The counters are of loans, by fate."""

    from_open: Counter[int] = field(default_factory=Counter)  # that close after an open row
    from_start: Counter[int] = field(default_factory=Counter)  # that are closed in their first three rows
    living: Counter[int] = field(default_factory=Counter)  # that repay or fall behind while closed
    repeats: OddRows = field(default_factory=OddRows)
    living_rows: OddRows = field(default_factory=OddRows)
    second_fates: OddRows = field(default_factory=OddRows)
    in_state: int = 0  # repeats that the state column gives

    @classmethod
    def observe(cls, histories: Histories) -> "Closures":
        closes, rows = histories.closes, np.flatnonzero(histories.closes)
        if not len(rows):
            return cls()
        fate = np.where(closes, _OTHER, 0).astype(np.int8)
        fate[histories.holds("closure", "settled") | histories.holds("state", "S")] = _SETTLED
        fate[histories.holds("closure", "written_off") | histories.holds("state", "W")] = _WRITTEN_OFF
        later = rows[histories.follows[rows]]
        repeats = later[closes[later - 1]]
        was_current = histories.behind(repeats - 1) < 1
        balance, earlier = histories["balance"][repeats], histories["balance"][repeats - 1]
        # Recoveries lower a written-off balance too.
        repays = (balance > 0) & (balance < earlier) & (fate[repeats] != _WRITTEN_OFF)
        living = repeats[was_current & (repays | (histories.behind(repeats) >= 1))]
        thirds = repeats[(repeats - histories.first_of(repeats) == 2) & closes[repeats - 2]]
        # An account that begins with nothing owed, or deep in arrears, may well have closed before the tape.
        thirds = thirds[~((histories["balance"][thirds - 2] <= 0) | (histories.behind(thirds - 2) >= 3))]
        return cls(
            from_open=count_values(fate[later[~closes[later - 1]]]),
            from_start=count_values(fate[thirds]),
            living=count_values(fate[living[np.diff(histories.loan[living], prepend=-1) != 0]]),
            repeats=OddRows.at(histories, repeats),
            living_rows=OddRows.at(histories, living),
            second_fates=OddRows.at(histories, repeats[fate[repeats] != fate[repeats - 1]]),
            in_state=int(histories.holds("state", "S", "W")[repeats].sum()),
        )

    def _is_stamped(self, fate: int) -> bool:
        from_open, from_start, living = self.from_open[fate], self.from_start[fate], self.living[fate]
        if not from_open and (living >= 2 or from_start >= 5):
            return True
        # Accounts that closed before the tape began may linger on it, but others then close in it.
        return is_pattern(living, from_open + from_start, 0.1) or is_pattern(from_start, from_open, 20)

    def judge(self, verdicts: Verdicts) -> None:
        name = "state" if self.in_state else "closure"
        stated = verdicts.request.settings.input.closure_rows
        if any(map(self._is_stamped, (_SETTLED, _WRITTEN_OFF, _OTHER))) and stated != "first":
            fix = 'If it is each loan\'s final status, set input.closure_rows = "last".'
            if self.in_state:
                fix = (
                    "If it is each loan's final status, "
                    f'set closure = {verdicts.header(name)} and state = "" '
                    "under [columns], give its codes under [codes.closure], "
                    'and set input.closure_rows = "last".'
                )
            if stated is None or self.in_state:
                fix += (
                    ' If a loan does close in the first row that says so, set input.closure_rows = "first".'
                )
                verdicts.ask(self.repeats, name, "closes loans in rows that are not their last", "", fix)
                return
        verdicts.show(self.living_rows, name, "says closed, yet the loan repays or falls behind,")
        verdicts.show(
            self.second_fates, name, "gives a closed loan a second fate, of which the first stands,"
        )


@dataclass(frozen=True)
class Lingering(Tally):
    """A repaid loan that stays on the tape at 0 is settled. At a blank or a few cents it seems to live."""

    blank: OddRows = field(default_factory=OddRows)  # last rows
    remainders: OddRows = field(default_factory=OddRows)
    largest: Counter[float] = field(default_factory=Counter)  # remainder of each shard
    since: Counter[int] = field(default_factory=Counter)  # loans, by the last month in which they owed
    repaid: int = 0  # loans that end with a closure or at 0

    @classmethod
    def observe(cls, histories: Histories) -> "Lingering":
        settles_at_zero = histories.has("balance") and not any(map(histories.has, ("state", "prepaid_share")))
        if not (settles_at_zero and len(histories)):
            return cls()
        balance, firsts, lasts = histories["balance"], histories.firsts, histories.lasts
        repaid = int((histories.holds("closure", "settled")[lasts] | (balance[lasts] <= 0)).sum())
        trifle = np.fmax.reduceat(balance, firsts) / 2000
        idle = ~(balance[lasts] > trifle) & ~(balance[lasts] <= 0) & (trifle > 0) & (lasts - firsts >= 3)
        idle &= ~(histories.closes[lasts] | (histories.behind(lasts) > 0) | histories.revolves(lasts))
        ends, trifle, owed = lasts[idle], trifle[idle], lasts[idle]
        while (further := ~(balance[owed] > trifle)).any():
            owed = owed - further
        ends, owed = ends[ends - owed >= 3], owed[ends - owed >= 3]
        blank, left = ends[np.isnan(balance[ends])], ends[balance[ends] > 0]
        return cls(
            OddRows.at(histories, blank),
            OddRows.at(histories, left, balance[left]),
            count_values(np.sort(balance[left])[-1:]),
            count_values(histories.month[owed]),
            repaid,
        )

    def judge(self, verdicts: Verdicts) -> None:
        # Balances that all stop in one month were left out of an export, and not repaid.
        if len(self.since) < 3:
            return
        what = "for good in a loan that is up to date and never closes"
        if is_pattern(self.blank.loans, self.repaid, 1):
            fix = 'If a blank means repaid, set "" = 0 under [codes.balance].'
            verdicts.ask(self.blank, "balance", f"turns blank {what}", "", fix, "lingering")
        if is_pattern(self.remainders.loans, self.repaid, 0.2):
            fix = f"If such loans are repaid, set input.zero_below = {int(max(self.largest)) + 1}."
            verdicts.ask(self.remainders, "balance", f"falls to a trifle {what}", "{}", fix, "lingering")


@dataclass(frozen=True)
class Departures(Tally):
    """A lender that charges off at 90 days shows no default, unless the tape says why a loan leaves."""

    late: OddRows = field(default_factory=OddRows)  # last rows, two payments behind
    late_rows: int = 0
    defaults: int = 0  # that follow such a row
    current: int = 0  # departures of up-to-date loans
    current_rows: int = 0

    @classmethod
    def observe(cls, histories: Histories, last_month: int) -> "Departures":
        lasts, balance = histories.lasts, histories["balance"]
        behind = histories.all_behind
        failed = (behind >= 3) | histories.flagged | histories.holds("state", "W")
        failed |= histories.holds("closure", "written_off")
        live = (histories.month < last_month) & ~(failed | histories.closes | (balance <= 0))
        leaves = np.zeros(len(histories), bool)
        leaves[:-1] = ((balance <= 0) & ~(failed | histories.closes))[1:]
        leaves[lasts] = True
        late, current = live & (behind >= 2), live & (behind < 1)
        return cls(
            OddRows.at(histories, np.flatnonzero(late & leaves)),
            int(np.count_nonzero(late)),
            int(np.count_nonzero(late[:-1] & failed[1:] & histories.follows[1:])),
            int(np.count_nonzero(current & leaves)),
            int(np.count_nonzero(current)),
        )

    def judge(self, verdicts: Verdicts) -> None:
        usual = self.current / max(self.current_rows, 1)
        share = max(0.15, 1.5 * usual)
        if self.late.loans > 2 * self.defaults and is_pattern(self.late.loans, self.late_rows, share):
            what = "is missing where loans two payments behind leave the tape or fall to a balance of 0"
            fix = (
                "If they were charged off, the PD would be far too low. "
                'Give them "written_off" in a closure column, in the month that they leave.'
            )
            verdicts.ask(self.late, "closure", what, "", fix, "departures")


@dataclass(frozen=True)
class DefaultFlags(Tally):
    """A flag of "ever defaulted" is on all of a loan's rows, those before its default included."""

    raised: int = 0  # times, after a row without it
    always: OddRows = field(default_factory=OddRows)  # one row of each loan

    @classmethod
    def observe(cls, histories: Histories) -> "DefaultFlags":
        flagged = histories.flagged
        if not flagged.any():
            return cls()
        firsts, sizes = histories.firsts, histories.lasts - histories.firsts + 1
        always = (np.add.reduceat(flagged | histories.closes, firsts, dtype=int) == sizes) & flagged[firsts]
        rows = firsts[always & (sizes >= _LONG) & ~(histories.behind(firsts) >= 1)]
        raised = int((histories.follows[1:] & flagged[1:] & ~flagged[:-1]).sum())
        return cls(raised, OddRows.at(histories, rows))

    def judge(self, verdicts: Verdicts) -> None:
        if is_pattern(self.always.loans, self.raised, 20):
            name = "default_flag" if "default_flag" in verdicts.source.fields else "state"
            what = "puts loans in default from their first row to their last, and hardly any in between"
            fix = f'If it says whether a loan ever defaulted, set {name} = "" under [columns].'
            verdicts.ask(self.always, name, what, "", fix, "default_flag")
