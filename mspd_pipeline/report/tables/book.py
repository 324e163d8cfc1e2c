"""Tables of the book, its inputs and where they came from."""

import pandas as pd

from mspd_pipeline.report.formats import Format, count, percent, rate, set_name, text, yes_no
from mspd_pipeline.report.published import Published
from mspd_pipeline.report.tables.layout import (
    Column,
    Table,
    figure,
    label,
    name,
    published_table,
    tabulate,
    words,
)


def _facts(title: str, source: str, published: Published, **facts: tuple[str, Format]) -> Table:
    """A table of one row, turned on its side. A column not named in `facts` keeps its own name."""
    rows: list[tuple[str, ...]] = [
        (heading, show(value))
        for record in published.table(source).to_dict("records")
        for key, value in record.items()
        for heading, show in [facts.get(key, (key, text))]
    ]
    return Table(title, source, [words(""), figure("", text)], rows)


def data(published: Published) -> dict[str, Table]:
    return {
        "data_summary": _facts(
            "The book",
            "data_summary",
            published,
            first_month=("First month", text),
            last_month=("Last month", text),
            months=("Months", count),
            rows=("Loan-months", count),
            loans=("Loans", count),
            share=("Share of loans sampled", percent(1)),
            train_loans=("Training loans", count),
            validation_loans=("Validation loans", count),
            live=("Live at the last month", count),
            settled=("Settled", count),
            written_off=("Written off", count),
            ever_defaulted=("Ever in default", count),
        ),
        "data_quality": published_table(
            published,
            "Everything dropped, changed or censored",
            "data_quality",
            what=name("What"),
            count=figure("Count", count),
            unit=label("Of"),
        ),
        "input_columns": published_table(
            published,
            "How the latest delivery's columns were understood",
            "input_columns",
            column=name("Column"),
            source=name("In the file"),
            understood_as=name("Understood as"),
        ),
    }


def inputs(published: Published) -> dict[str, Table]:
    quantiles = {f"p{share}": figure(f"{share}%") for share in (10, 25, 50, 75, 90)}
    return {
        "representativeness": published_table(
            published,
            "Mean absolute error (MAE) against the book's 12-month default rate",
            "representativeness",
            set=label("Set", set_name),
            mae=figure("MAE", rate),
        ),
        "input_summary": published_table(
            published,
            "Numeric inputs",
            "input_summary",
            input=name("Input"),
            over=label("Over"),
            missing=figure("Missing", count),
            mean=figure("Mean"),
            sd=figure("SD"),
            **quantiles,
        ),
        "input_levels": published_table(
            published,
            "Categorical inputs",
            "input_levels",
            input=name("Input"),
            over=label("Over"),
            level=name("Level"),
            rows=figure("Rows", count),
            share=figure("Share", percent(2)),
        ),
    }


def lineage(published: Published) -> dict[str, Table]:
    files = [
        published.table("input_files"),
        published.table("scenario_file").assign(kind="scenarios", months=""),
    ]
    return {
        "files": tabulate(
            "Input files",
            "input_files" if files[1].empty else "input_files.csv, scenario_file",
            pd.concat(files),
            kind=label("Kind"),
            file=name("File"),
            months=words("Months"),
            sha256=Column("SHA-256", text, "code tight"),
        ),
        "model_version": _facts(
            "Model version",
            "model_version",
            published,
            model_version=("Version", text),
            first_month=("Fitted from", text),
            last_month=("Fitted to", text),
            training_transitions=("Training transitions", count),
            validation_transitions=("Validation transitions", count),
        ),
        "run": _facts(
            "Run and versions",
            "run",
            published,
            created=("Created", text),
            run_id=("Dagster run", text),
            simulated=("Made by mspd demo", yes_no),
            model_version=("Model version", text),
            code_version=("Code and SQL", text),
        ),
    }
