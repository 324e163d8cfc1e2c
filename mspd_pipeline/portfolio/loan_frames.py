"""One shard's features as a data frame of model inputs."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mspd_pipeline.domain.inputs import Catalogue
from mspd_pipeline.domain.sql_text import identifier, query
from mspd_pipeline.models.monthly import at_months
from mspd_pipeline.portfolio.book import EXTRA, Book, Shard
from mspd_pipeline.store.shards import ShardedTable

NO_TRANSITION = -1
# What every frame has. The underscore keeps these apart from the user's own columns.
KEY, MONTH, STATE, NEXT_STATE, TRAIN = "_loan_key", "_month", "_state", "_next_state", "_train"
_ALWAYS = f"""
    loan_key as {KEY}, month as {MONTH}, split is not distinct from 'train' as {TRAIN},
    (case state when 'P' then 0 when 'D' then 1 when 'S' then 2 else 3 end)::tinyint as {STATE}"""

# What stands in for the features that a folder of format 1 did not store.
_ADDED_SINCE = {
    "months_left": "term - age",
    "origination_month": "month - age",
    "forborne|delinquency_carried": "false",
    "repayment|first_payment_method": "null::varchar",
    r"limit|effective_rate|instalment|days_past_due|first_.+|\w+_[16]m_ago|balance_(steps|rises|falls)"
    "|months_since_(forborne|default)": "null::double",
}


@dataclass(frozen=True)
class LoanFrames:
    shard: Shard
    catalogue: Catalogue
    monthly: pd.DataFrame
    prime_spread: float

    def load(
        self, inputs: Iterable[str], where: str = "true", features: Iterable[str] = (), rows: str = ""
    ) -> pd.DataFrame:
        """Rows in order of loan and month, with the loan-level ones of `inputs`.

        States are positions in STATES. Each of `features` is a raw feature, named with an underscore.
        `rows` names a query that makes other rows of the stored ones, which it reads as `stored_rows`.
        """
        names = [name for name in dict.fromkeys(inputs) if not self.catalogue.find(name).monthly]
        stored = {name: EXTRA + name if name in self.catalogue.extras else name for name in names}
        stored |= {f"_{name}": name for name in features}
        with self.shard.session() as session:
            session.connection.register("prices", self._prices())
            if rows:
                session.connection.execute("alter view state_spell_features rename to stored_rows")
                session.define("state_spell_features", query(rows))
            session.define("model_inputs")
            held = session.sql("from model_inputs").columns
            columns = [
                _ALWAYS,
                *(f"{_read(source, held)} as {identifier(n)}" for n, source in stored.items()),
            ]
            table = session.sql(
                f"select {', '.join(columns)} from model_inputs where {where}"
            ).to_arrow_table()
        text = [field.name for field in table.schema if field.type == "string" and field.name != "_loan_id"]
        frame = _in_order(table.to_pandas(categories=text, split_blocks=True, self_destruct=True))
        if "delinquency" in frame:
            levels = [str(level) for level in range(int(self.shard.variables["default_after"]) + 1)]
            frame["delinquency"] = pd.Categorical.from_codes(frame["delinquency"], levels)
        key, month, state = (frame[name].to_numpy() for name in (KEY, MONTH, STATE))
        follows = (key[1:] == key[:-1]) & (month[1:] == month[:-1] + 1)
        next_state = np.full(len(frame), NO_TRANSITION, np.int8)
        next_state[:-1][follows] = state[1:][follows]
        frame[NEXT_STATE] = next_state
        return frame

    def with_monthly(self, frame: pd.DataFrame, inputs: Iterable[str]) -> pd.DataFrame:
        """The rows with the portfolio and macro ones of `inputs` beside them."""
        names = [name for name in dict.fromkeys(inputs) if self.catalogue.find(name).monthly]
        return pd.concat([frame, at_months(self.monthly, names, frame[MONTH]).set_axis(frame.index)], axis=1)

    def _prices(self) -> pd.DataFrame:
        since = self.monthly.loc[int(self.shard.variables["panel_start"]) :]
        unknown = pd.Series(np.nan, since.index)
        # Inflation is year on year, so each month carries a twelfth of it.
        level = ((1 + since.get("inflation", unknown)) ** (1 / 12)).cumprod()
        prime = since.get("policy_rate", unknown) + self.prime_spread
        return pd.DataFrame({"month": since.index, "prime_rate": prime, "price_level": level / level.iloc[0]})


def loan_frames(
    book: Book, features: ShardedTable, monthly: pd.DataFrame, rows: int | None = None
) -> list[LoanFrames]:
    # Frames are wider than the panel, so their shards hold a third of the rows.
    shards = book.shards(3 * (features.rows if rows is None else rows), state_spell_features=features)
    spread = book.snapshot.settings.models.prime_spread
    return [LoanFrames(shard, book.catalogue, monthly, spread) for shard in shards]


def leaving(frame: pd.DataFrame, state: int) -> pd.DataFrame:
    """The rows on which a transition starts from a state."""
    return frame[(frame[STATE].to_numpy() == state) & (frame[NEXT_STATE].to_numpy() != NO_TRANSITION)]


def _read(feature: str, held: list[str]) -> str:
    stand_ins = (sql for names, sql in _ADDED_SINCE.items() if re.fullmatch(names, feature, re.DOTALL))
    return identifier(feature) if feature in held else next(stand_ins, identifier(feature))


def _in_order(frame: pd.DataFrame) -> pd.DataFrame:
    key, month = frame[KEY].to_numpy(), frame[MONTH].to_numpy()
    if ((key[1:] > key[:-1]) | ((key[1:] == key[:-1]) & (month[1:] > month[:-1]))).all():
        return frame
    return frame.take(np.lexsort((month, key))).reset_index(drop=True)
