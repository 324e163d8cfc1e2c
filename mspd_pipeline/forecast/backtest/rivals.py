"""What a bank would use in place of the forecast model, fitted on the same past."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from mspd_pipeline.diagnostics.backtest import observed
from mspd_pipeline.forecast.cohorts import fates
from mspd_pipeline.forecast.model.features import FEATURES, Array, feature
from mspd_pipeline.forecast.model.form import AGE_BUMPS, Form
from mspd_pipeline.models import draws
from mspd_pipeline.portfolio.loan_frames import KEY, MONTH

ROLL_RATES, SCORECARD, TREES = "roll_rates", "scorecard", "boosted_trees"
MONTHS = 12
_FEWEST_DEFAULTS, _GOOD_ROWS = 10, 40_000


@dataclass(frozen=True)
class Classifier:
    """A model of default within 12 months."""

    form: Form
    inputs: Callable[[Form, pd.DataFrame], Array]
    fitted: Any

    def pds(self, frame: pd.DataFrame) -> Array:
        with threadpool_limits(1):
            return (
                self.fitted.predict_proba(self.inputs(self.form, frame))[:, 1] if len(frame) else np.zeros(0)
            )


def fit_classifiers(form: Form, cohorts: pd.DataFrame) -> dict[str, Classifier]:
    """None where the cohorts, which were followed for 12 months, hold too few defaults."""
    # scikit-learn takes a second to import, and a month-end has no use for it.
    from sklearn.ensemble import HistGradientBoostingClassifier
    from sklearn.linear_model import LogisticRegression

    defaulted, in_view = observed(fates(cohorts), MONTHS)
    plain = ~defaulted & ~(feature(cohorts, "payments_behind") > 0)
    share = np.where(plain, min(1, _GOOD_ROWS / max(plain.sum(), 1)), 1)
    kept = (in_view > 0) & (draws.uniform(cohorts[KEY], cohorts[MONTH], draws.RIVALS) < share)
    rows, weight = cohorts[kept], (cohorts["_weight"].to_numpy() * in_view / share)[kept]
    if min(defaulted[kept].sum(), (~defaulted[kept]).sum()) < _FEWEST_DEFAULTS:
        return {}
    trees = HistGradientBoostingClassifier(
        learning_rate=0.06,
        max_iter=100,
        max_leaf_nodes=8,
        min_samples_leaf=50,
        l2_regularization=20.0,
        early_stopping=False,
        random_state=0,
    )
    learners = {
        SCORECARD: (_scorecard_inputs, LogisticRegression(solver="newton-cholesky")),
        TREES: (_tree_inputs, trees),
    }
    with threadpool_limits(1):
        return {
            name: Classifier(
                form, inputs, learner.fit(inputs(form, rows), defaulted[kept], sample_weight=weight)
            )
            for name, (inputs, learner) in learners.items()
        }


def _scorecard_inputs(form: Form, frame: pd.DataFrame) -> Array:
    drivers = [*form.loan_drivers(frame).values()][1:]
    clocks = form.clock_drivers(frame, np.zeros(len(frame), np.int64))
    return np.column_stack([*drivers, *(x for name, x in clocks.items() if name not in AGE_BUMPS)])


def _tree_inputs(form: Form, frame: pd.DataFrame) -> Array:
    own = [np.nan_to_num(feature(frame, name), nan=-1) for name in FEATURES]
    return np.column_stack([*own, *form.loan.matrix(frame)[1:]])
