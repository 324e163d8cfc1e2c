"""The jobs that users launch. Each takes typed config, and does what the command of that purpose does."""

from collections.abc import Callable
from pathlib import Path

import dagster as dg
from pydantic import Field

from mspd_pipeline.assets.graph import GRAPH
from mspd_pipeline.audit.run import run_audit
from mspd_pipeline.domain.errors import InputError, MspdError
from mspd_pipeline.domain.months import month_number
from mspd_pipeline.orchestration.month_end import publish_each_month, take_inbox
from mspd_pipeline.orchestration.report_server import link
from mspd_pipeline.orchestration.runs import read_request
from mspd_pipeline.orchestration.served import Served
from mspd_pipeline.orchestration.updating import changing, explaining_faults, publish_what_is_stale
from mspd_pipeline.portfolio.request import Delivery, Request
from mspd_pipeline.settings.loading import load_settings
from mspd_pipeline.settings.tables import Settings


class WithSettings(dg.Config):
    # The Launchpad shows only the fields that have a default other than None.
    settings: str | None = Field(default="", description="A TOML file. Its tables replace the stored ones.")

    def loaded(self, stored: Settings | None = None) -> Settings:
        return load_settings(Path(self.settings) if self.settings else None, stored)


class Files(WithSettings):
    panels: list[str] = Field(default=[], description="Loan-month files, folders or patterns.")
    macro: list[str] = Field(default=[], description="Files of macro series.")
    loan_files: list[str] = Field(default=[], description="Files with one row per loan.")
    scenarios: list[str] = Field(default=[], description="Files of macro scenarios.")

    def delivery(self) -> Delivery:
        return Delivery(tuple(self.panels), tuple(self.loan_files), tuple(self.macro), tuple(self.scenarios))


class FirstReport(Files):
    replace: bool = Field(default=False, description="Replace the portfolio's data and approved models.")


class NewMonths(Files):
    force: bool = Field(default=False, description="Accept a skipped month, or many lost loans.")


class NewScenarios(WithSettings):
    scenarios: list[str] = Field(description="Files of macro scenarios. An empty list drops the stored ones.")


class Backtest(dg.Config):
    cutoffs: list[str] = Field(description="Months to refit at, as YYYY-MM.")


class Restore(dg.Config):
    version: int = Field(description="The model version to make current again.")
    with_data: bool = Field(default=False, description="Also go back to the data that it last had.")


class Audit(dg.Config):
    reproduce: bool = Field(default=False, description="Also recompute the results from the stored panel.")
    digest: str | None = Field(default="", description="A digest from an earlier audit, to check.")


def portfolio_jobs(served: Served) -> dict[str, dg.JobDefinition]:
    def carry_out(context: dg.OpExecutionContext, request_of: Callable[[Settings], Request]) -> None:
        with explaining_faults(context, served), changing(context, served) as draft:
            read_request(request_of(draft.manifest.settings), draft, context.log.info, context.run.run_id)
            publish_what_is_stale(context, served, draft)

    def first_report(context: dg.OpExecutionContext, config: FirstReport) -> None:
        """Start here: fit, compare, forecast and report, from the files whose paths you give."""
        with explaining_faults(context, served), changing(context, served, first=True) as draft:
            if draft.manifest.publication and not config.replace:
                raise InputError(
                    f"{draft.folder.root} has approved models. To start afresh, set replace: true."
                )
            if not config.panels:
                raise InputError("Give the path of a loan-month file under panels.")
            request = Request(config.delivery(), config.loaded(), afresh=True)
            read_request(request, draft, context.log.info, context.run.run_id)
            publish_what_is_stale(context, served, draft)

    def month_end(context: dg.OpExecutionContext, config: NewMonths) -> None:
        """Add or restate months with the models frozen: from the inbox, unless you give paths."""
        with explaining_faults(context, served):
            if config.delivery() == Delivery() and not config.settings:
                take_inbox(context, served, config.force)
                return
            with changing(context, served) as draft:
                request = Request(
                    config.delivery(), config.loaded(draft.manifest.settings), force=config.force
                )
                read_request(request, draft, context.log.info, context.run.run_id)
                publish_each_month(context, served, draft)

    def refit(context: dg.OpExecutionContext, config: NewMonths) -> None:
        """Fit a new model version, on the stored months and any that you give."""
        carry_out(
            context,
            lambda stored: Request(config.delivery(), config.loaded(stored), refit=True, force=config.force),
        )

    def new_scenarios(context: dg.OpExecutionContext, config: NewScenarios) -> None:
        """Forecast each loan's PD, stage and ECL again, under other scenarios."""
        delivery = Delivery(scenarios=tuple(config.scenarios))
        carry_out(
            context,
            lambda stored: Request(delivery, config.loaded(stored), drop_scenarios=not config.scenarios),
        )

    def backtest(context: dg.OpExecutionContext, config: Backtest) -> None:
        """Refit on the data up to each cut-off, and test on what followed."""
        carry_out(context, lambda _: Request(cutoffs=tuple(map(month_number, config.cutoffs))))

    def restore(context: dg.OpExecutionContext, config: Restore) -> None:
        """Make an earlier model version current, with its settings."""
        carry_out(context, lambda _: Request(restore=config.version, with_data=config.with_data))

    def audit(context: dg.OpExecutionContext, config: Audit) -> None:
        """Verify every hash and the lineage of the results. The run fails if the audit does."""
        with explaining_faults(context, served):
            if not served.folder.publications():
                raise InputError(served.how_to_start)
            found = run_audit(
                served.folder.root,
                GRAPH,
                reproduce=config.reproduce,
                digest=config.digest or None,
                on_wait=context.log.info,
            )
            for note in found.notes:
                context.log.info(note)
            if found.problems:
                raise MspdError("\n".join(["The audit failed.", *found.problems]))
            context.log.info(
                f"Audit passed: {found.files:,} files. Keep this digest elsewhere: {found.digest}"
            )
            page = link(served, served.folder.audit_page.name) or served.folder.audit_page
            shown = dg.MetadataValue.url(page) if isinstance(page, str) else dg.MetadataValue.path(page)
            context.add_output_metadata({"digest": found.digest, "lineage page": shown})

    steps: list[Callable[..., None]] = [
        first_report,
        month_end,
        refit,
        new_scenarios,
        backtest,
        restore,
        audit,
    ]
    return {step.__name__: _job(served, step) for step in steps}


def _job(served: Served, step: Callable[..., None]) -> dg.JobDefinition:
    # The backtest is an asset too, and no two ops or graphs of a code location may share a name.
    op = dg.op(name=served.named(f"run_{step.__name__}"), out=dg.Out(dg.Nothing))(step)
    graph = dg.GraphDefinition(served.named(f"{step.__name__}_job"), node_defs=[op])
    return graph.to_job(served.named(step.__name__), step.__doc__, executor_def=dg.in_process_executor)
