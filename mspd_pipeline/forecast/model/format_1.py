"""Landmark logits as format 1 stored them: without roll rates, and with their columns known by position."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mspd_pipeline.forecast.model.form import INTERCEPT, NEAR_EXIT, Column, Form
from mspd_pipeline.forecast.model.landmark import Landmark, form_from_json

_RECORD = {
    "P": ("log months behind", "lately caught up", "defaulted before", "lately cured"),
    "D": ("log payments behind", "new in default", "defaulted before"),
}
_CLOCKS = (
    *(f"age, fade {k}" for k in (4, 12, 36)),
    *("last month of term", "past term", "term left, fade 6", "term left, fade 36"),
    *("probation ends", "probation runs"),
)
_NEVER, _ALWAYS = -200.0, 50.0  # log-odds


def read_landmark(stored: Mapping[str, Any]) -> Landmark:
    """A stored model of any format."""
    if "solution" not in stored:
        return Landmark.from_json(stored)
    form, solution = form_from_json(stored["form"]), stored["solution"]
    coefficients, (stays, *exits) = np.array(solution["coefficients"])[1:], solution["counts"]
    coefficients[:, 0] += np.where(exits, 0 if stays else _ALWAYS, _NEVER)
    covariance = np.reshape(solution["covariance"], (coefficients.size,) * 2)
    return Landmark(form, _columns(form), coefficients, covariance, converged=solution["converged"])


def _columns(form: Form) -> tuple[Column, ...]:
    performing = form.state == "P"
    steps = [f"month {k + 1}" for k in range(form.default_after)] if performing else ["in probation"]
    arrears = [f"{k} behind" for k in range(1, form.default_after)] if performing else ["in probation"]
    record = ["log rolls_24", "delinquency_sd_6", "changes a year", *_RECORD[form.state]]
    inputs, fades = form.loan.names[1:], ["fade 2", "fade 9", "fade 27"]
    return (
        *(Column("behaviour", INTERCEPT, shape) for shape in ["", *fades, "fade 81", *steps]),
        *(Column("behaviour", name, shape) for name in arrears for shape in [*fades, *steps]),
        *(Column("behaviour", name, shape) for name in record for shape in ("fade 4", "fade 27", "fade 81")),
        *(Column("input", name, shape) for name in inputs for shape in ("", "fade 27")),
        *(Column("behaviour", name, NEAR_EXIT, True) for name in record),
        *(Column("input", name, NEAR_EXIT, True) for name in inputs),
        *(Column("clock", name) for name in _CLOCKS[: 7 if performing else 9]),
        *(Column("economy", name) for name in form.macro.names),
        *(Column("economy", name, NEAR_EXIT, True) for name in form.macro.names),
    )
