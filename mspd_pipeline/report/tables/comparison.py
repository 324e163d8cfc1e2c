"""Tables of the transition matrix and of the three models side by side."""

from dataclasses import replace

from mspd_pipeline.domain.states import LIVE_STATES, STATE_NAMES, STATES
from mspd_pipeline.report.finding import mean_improvements
from mspd_pipeline.report.formats import MODEL_NAMES, count, fixed, percent
from mspd_pipeline.report.published import Published
from mspd_pipeline.report.tables.layout import (
    INTERVAL,
    MODEL,
    P_VALUE,
    TRANSITION,
    Table,
    figure,
    label,
    published_table,
    side_by_side,
    tabulate,
    with_interval,
)

_MODELS = ("markov", "beta", "mlr")
_HORIZONS_SHOWN = (12, 24, 36, 60, 120)


def models(published: Published) -> dict[str, Table]:
    return {
        "transition_matrix": _matrix(published),
        "discrepancy": _discrepancy(published),
        "discrepancy_differences": tabulate(
            "Differences in AD",
            "discrepancy_differences",
            with_interval(published.table("discrepancy_differences"), percent(4)),
            model=MODEL,
            against=MODEL._replace(heading="Less"),
            transition=TRANSITION,
            difference=figure("Difference", percent(4)),
            interval=INTERVAL,
        ),
        "term_structure": _cumulative_pds(published),
        "term_structure_errors": published_table(
            published,
            "Mean absolute gap to the actual curves",
            "term_structure_errors",
            model=MODEL,
            in_default_mae=figure("In default", percent(3)),
            marginal_pd_mae=figure("Marginal PD", percent(3)),
            cumulative_pd_mae=figure("Cumulative PD", percent(3)),
        ),
        "sojourn_tests": published_table(
            published,
            "Tests of a constant rate",
            "sojourn_tests",
            transition=TRANSITION,
            spells=figure("Spells", count),
            mean_months=figure("Mean months", fixed(1)),
            expected_mean_months=figure("Under the chain", fixed(1)),
            statistic=figure("Chi-square", fixed(1)),
            df=figure("df", count),
            p_value=P_VALUE,
        ),
    }


def _matrix(published: Published) -> Table:
    cells = published.table("transition_matrix")
    cells = cells[cells["from_state"].isin(LIVE_STATES)]
    shown = [f"{fixed(5)(row.probability)} ({count(row.count)})" for row in cells.itertuples()]
    return tabulate(
        "One-month probabilities on the sample, with counts",
        "transition_matrix",
        side_by_side(cells.assign(cell=shown), ["from_state"], "to_state"),
        from_state=label("From", STATE_NAMES.__getitem__),
        **{f"cell_{state}": figure(f"To {STATE_NAMES[state].lower()}", str) for state in STATES},
    )


def _discrepancy(published: Published) -> Table:
    cells = published.table("discrepancy")
    table = tabulate(
        "Average discrepancy, and the improvement on the Markov chain",
        "discrepancy",
        side_by_side(cells, ["transition"], "model"),
        transition=TRANSITION,
        events_mlr=figure("Events", count),
        **{f"ad_{model}": figure(f"{MODEL_NAMES[model]} AD", percent(4)) for model in _MODELS},
        noise_floor_mlr=figure("Noise floor", percent(4)),
        **{f"improvement_{model}": figure(f"{MODEL_NAMES[model]} gain", percent(1)) for model in _MODELS[1:]},
    )
    means = [mean_improvements(published).get(model) for model in _MODELS[1:]]
    values = [*table.values, ("Mean", *[None] * 5, *means)]
    return replace(table, values=values, totals=(len(table.values),)) if table.values else table


def _cumulative_pds(published: Published) -> Table:
    curves = published.table("term_structure")
    if not curves.empty:
        curves = curves[curves["horizon"].isin([*_HORIZONS_SHOWN, curves["horizon"].max()])]
        curves = with_interval(curves, percent(1), "cumulative_pd_low", "cumulative_pd_high")
        shown = [f"{percent(2)(row.cumulative_pd)} ({row.interval})" for row in curves.itertuples()]
        curves = curves.assign(cell=shown)
    return tabulate(
        "Cumulative PD, with 95% intervals",
        "term_structure",
        side_by_side(curves, ["horizon"], "model"),
        horizon=label("Months"),
        **{f"cell_{model}": figure(name, str) for model, name in MODEL_NAMES.items()},
    )
