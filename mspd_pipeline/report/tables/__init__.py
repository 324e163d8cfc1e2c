"""The report's tables, by the names that its templates use."""

from mspd_pipeline.report.published import Published
from mspd_pipeline.report.tables import backtest, book, comparison, fits, forecast, provisions
from mspd_pipeline.report.tables.layout import Table


def report_tables(published: Published) -> dict[str, Table]:
    parts = (
        book.data,
        book.inputs,
        book.lineage,
        comparison.models,
        fits.beta,
        fits.logits,
        fits.selection,
        forecast.forecast,
        provisions.provisions,
        backtest.backtest,
        backtest.checks,
        backtest.outcomes,
        forecast.monitoring,
    )
    return {name: table for part in parts for name, table in part(published).items()}
