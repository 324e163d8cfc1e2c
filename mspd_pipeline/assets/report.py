"""The figures and the report, downstream of every other asset."""

import dagster as dg

from mspd_pipeline.assets import data, diagnostics, forecast, models, provisions
from mspd_pipeline.assets.wiring.versioned import versioned
from mspd_pipeline.portfolio.view import Portfolio
from mspd_pipeline.report.assembly import assemble_report, settings_and_code
from mspd_pipeline.report.drawing import draw_changed_figures

_LAST_OF_THE_OTHERS = sorted(
    dg.AssetSelection.all()
    .sinks()
    .resolve(dg.load_assets_from_modules([data, models, diagnostics, forecast, provisions]))  # type: ignore[arg-type]
)


@dg.asset(deps=_LAST_OF_THE_OTHERS, group_name="report")
@versioned()
def figures(portfolio: Portfolio) -> None:
    """Every figure in the report: one row per file, with the asset whose tables it shows."""
    draw_changed_figures(portfolio)


@dg.asset(deps=[figures], group_name="report")
@versioned(also=settings_and_code)
def validation_report(portfolio: Portfolio) -> None:
    """The report, as one self-contained page. Materialising it publishes all the results together."""
    assemble_report(portfolio)
