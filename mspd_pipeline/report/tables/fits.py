"""Tables of the beta regressions, the logits, and the choice of their terms."""

import pandas as pd

from mspd_pipeline.domain.states import LIVE_STATES
from mspd_pipeline.report.formats import count, fixed, model_of, number, rate, set_name, text, yes_no
from mspd_pipeline.report.published import Published
from mspd_pipeline.report.tables.layout import (
    INTERVAL,
    P_VALUE,
    TRANSITION,
    Column,
    Table,
    figure,
    label,
    name,
    published_table,
    side_by_side,
    tabulate,
    with_interval,
    words,
)

_STEP_COLUMNS = {
    "stage": label("Stage"),
    "theme": name("Theme"),
    "round": figure("Round", count),
    "term": name("Term"),
    "criterion": figure("Criterion", fixed(1)),
    "change": figure("Change", fixed(1)),
    "decision": label("Decision"),
}
_SEARCH = {"model": label("Model", model_of), "part": label("Part")}


def beta(published: Published) -> dict[str, Table]:
    fits = published.table("beta_fit")
    return {
        "beta_fit": tabulate(
            "Final fits",
            "beta_fit",
            fits,
            transition=TRANSITION,
            form=label("Form"),
            events=figure("Events", count),
            pooled_rate=figure("Pooled rate", rate),
            months=figure("Months", count),
            log_likelihood=figure("Log-likelihood", fixed(1)),
            aic=figure("AIC", fixed(1)),
            pseudo_r2=figure("Pseudo R²", fixed(3)),
            skewness=figure("Skewness", fixed(2)),
            ks_p_value=P_VALUE._replace(heading="KS p"),
        ),
        "beta_influence": tabulate(
            "Before and after leaving out influential months",
            "beta_fit",
            fits,
            transition=TRANSITION,
            aic_before=figure("AIC before", fixed(1)),
            aic=figure("AIC after", fixed(1)),
            pseudo_r2_before=figure("R² before", fixed(3)),
            pseudo_r2=figure("R² after", fixed(3)),
            notes=words("Months left out, rates adjusted and other notes"),
        ),
        "beta_coefficients": published_table(
            published,
            "Coefficients and Wald tests",
            "beta_coefficients",
            transition=TRANSITION,
            part=label("Part"),
            term=name("Term"),
            estimate=figure("Estimate"),
            std_error=figure("SE"),
            z=figure("z", fixed(2)),
            p_value=P_VALUE,
        ),
        "beta_forms": _beta_forms(published.table("beta_forms")),
    }


def _beta_forms(forms: pd.DataFrame) -> Table:
    links = [] if forms.empty else forms["link"].unique()
    if len(links):
        shown = [("in use: " if row.chosen else "") + fixed(1)(row.aic) for row in forms.itertuples()]
        forms = forms.assign(cell=shown)
    return tabulate(
        "AIC by mean link and dispersion",
        "beta_forms",
        side_by_side(forms, ["transition", "dispersion"], "link"),
        transition=TRANSITION,
        dispersion=label("Dispersion"),
        **{f"cell_{link}": figure(link, text) for link in links},
    )


def logits(published: Published) -> dict[str, Table]:
    areas = side_by_side(with_interval(published.table("auc"), fixed(3)), ["transition"], "split")
    area_columns: dict[str, Column] = {}
    for split in ("train", "validation"):
        area_columns[f"events_{split}"] = figure(f"{set_name(split).capitalize()} events", count)
        area_columns |= {f"auc_{split}": figure("AUC", fixed(3)), f"interval_{split}": INTERVAL}
    tests = published.table("mlr_term_tests")
    return {
        "mlr_fit": published_table(
            published,
            "Fit on the training set",
            "mlr_fit",
            from_state=label("From"),
            rows=figure("Loan-months", count),
            terms=figure("Terms", count),
            coefficients=figure("Coefficients", count),
            separated=figure("Separated", count),
            log_likelihood=figure("Log-likelihood", fixed(1)),
            aic=figure("AIC", fixed(1)),
            mcfadden_r2=figure("McFadden R²", fixed(3)),
            converged=label("Converged", yes_no),
        ),
        "auc": tabulate("AUC, with DeLong intervals", "auc", areas, transition=TRANSITION, **area_columns),
        "mlr_term_tests": tabulate(
            "Likelihood-ratio test of each term",
            "mlr_term_tests",
            tests,
            from_state=label("From"),
            term=name("Term"),
            df=figure("df", count),
            statistic=figure("Chi-square", fixed(1)),
            p_value=P_VALUE,
            converged=label("Refit converged", yes_no),
        ),
        **{f"mlr_coefficients_{state}": _logit_coefficients(published, state) for state in LIVE_STATES},
    }


def _logit_coefficients(published: Published, state: str) -> Table:
    """A flag takes the place of the standard error and p-value that it makes meaningless."""
    rows, columns = published.table("mlr_coefficients", from_state=state), {}
    if not rows.empty:
        sound = rows["flag"].fillna("") == ""
        errors = rows["std_error"].map(number).where(sound, rows["flag"])
        rows = rows.assign(std_error=errors, p_value=rows["p_value"].where(sound))
        for to in rows["to_state"].unique():
            columns[f"estimate_{to}"] = figure(f"{state}→{to}")
            columns |= {f"std_error_{to}": figure("SE", text), f"p_value_{to}": P_VALUE}
    wide = side_by_side(rows, ["coefficient"], "to_state")
    title = f"Coefficients from {state}, as log-odds against staying"
    return tabulate(title, "mlr_coefficients", wide, coefficient=name("Coefficient"), **columns)


def selection(published: Published) -> dict[str, Table]:
    steps = published.table("selection_steps")
    variants = published.table("selection_steps", stage="variant", decision="chosen")
    if not variants.empty:
        variants = variants.groupby(list(_SEARCH), sort=False, as_index=False)["term"].agg(", ".join)
    left_out = published.table("terms_left_out").drop_duplicates()
    if not left_out.empty:
        left_out = left_out.groupby(["model", "reason"], sort=False, as_index=False)["term"].agg(", ".join)
    return {
        "terms_left_out": tabulate(
            "Terms left out",
            "terms_left_out",
            left_out,
            model=_SEARCH["model"],
            term=name("Terms"),
            reason=name("Because"),
        ),
        "selection_variants": tabulate(
            "The best variant of each input", "selection_steps", variants, **_SEARCH, term=name("Variants")
        ),
        "selection_chosen": tabulate(
            "The steps that chose a term", "selection_steps", _chosen(steps), **_SEARCH, **_STEP_COLUMNS
        ),
        "selection_steps": tabulate("Every step", "selection_steps", steps, **_SEARCH, **_STEP_COLUMNS),
    }


def _chosen(steps: pd.DataFrame) -> pd.DataFrame:
    if steps.empty:
        return steps
    return steps[
        (steps["decision"] == "pinned") | (steps["decision"] == "chosen") & (steps["stage"] != "variant")
    ]
