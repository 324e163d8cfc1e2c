"""The report's tables, by the names that its templates use."""

from mspd_pipeline.report.published import Published
from mspd_pipeline.report.tables import book, comparison, fits, forecast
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
        forecast.backtest,
        forecast.monitoring,
    )
    return {name: table for part in parts for name, table in part(published).items()}
