"""A simulated book as two deliveries: all but its last month, and then that month-end."""

from pathlib import Path

import pandas as pd
import pyarrow.compute as pc
import pyarrow.parquet as pq

from mspd_pipeline.demo.simulate import SimulatedFiles, files_in, write_economy
from mspd_pipeline.domain.months import month_number


def split_off_last_month(book: SimulatedFiles) -> list[SimulatedFiles]:
    """Each delivery has the macro data and scenarios of its time. They are written beside the book."""
    folder = book.panel.parent
    history, month_end = files_in(folder / "history"), files_in(folder / "month_end")
    last = _split_panel(book.panel, history.panel, month_end.panel)
    macro = pd.read_csv(book.macro, index_col="month").rename(index=month_number)
    write_economy(history, macro.loc[: last - 1])
    write_economy(month_end, macro.loc[:last])
    return [history, month_end]


def _split_panel(whole: Path, before: Path, last: Path) -> int:
    """One row group in memory at a time. Returns the last month's number."""
    with pq.ParquetFile(whole) as source:
        groups = range(source.num_row_groups)
        day = max(pc.max(source.read_row_group(group, ["month"])["month"]).as_py() for group in groups)
        # Without the lender's own PDs, the demo shows staging on the forecast model's lifetime PD.
        schema = source.schema_arrow.remove(source.schema_arrow.get_field_index("origination_pd"))
        with pq.ParquetWriter(before, schema) as earlier, pq.ParquetWriter(last, schema) as latest:
            for rows in (source.read_row_group(group, schema.names) for group in groups):
                earlier.write_table(rows.filter(pc.field("month") < day))
                latest.write_table(rows.filter(pc.field("month") == day))
    return month_number(f"{day:%Y-%m}")
