import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import log_softmax
from statsmodels.discrete.discrete_model import MNLogit
from statsmodels.tools.numdiff import approx_fprime

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.models.multinomial import ascent as multinomial_ascent
from mspd_pipeline.models.multinomial import neighbours, sums
from mspd_pipeline.models.multinomial import solver as multinomial_solver
from mspd_pipeline.models.multinomial.problem import Problem
from mspd_pipeline.models.multinomial.ratios import drop_each
from mspd_pipeline.models.multinomial.sums import Question, answer
from mspd_pipeline.models.rows import Chunk
from mspd_pipeline_tests.models.logit_cases import common_events, fit, held, rare_events, take, without


@pytest.fixture
def pilots(monkeypatch):
    """The sizes of the pilots asked for, to show that a test took that path."""
    sizes, thin = [], multinomial_solver.thin
    for module in (multinomial_solver, neighbours):
        monkeypatch.setattr(module, "thin", lambda *given: sizes.append(given[2]) or thin(*given))
    return sizes


@pytest.mark.parametrize("scale", [0.5, 100.0])
def test_derivatives_against_numerical_ones(scale):
    random = np.random.default_rng(0)
    x = random.normal(size=(30, 700))
    chunk = Chunk(x, random.integers(3, size=700, dtype=np.int8), random.random(700))
    columns, basis = np.arange(2, 29), np.triu(random.normal(size=(27, 27))) / 10
    position = scale * random.normal(size=2 * 27)

    def llf(position):
        linear = np.vstack([np.zeros(700), position.reshape(2, -1) @ basis.T @ x[columns]])
        return chunk.weight @ log_softmax(linear, axis=0)[chunk.outcome, np.arange(700)]

    with held(chunk) as rows:

        def ask(position, with_basis=None):
            return answer(
                rows, np.arange(3), [Question(columns, position.reshape(2, -1) @ basis.T, with_basis)]
            )[0]

        def gradient(position):
            return (ask(position).gradient @ basis).ravel()

        assert_allclose(ask(position).llf, llf(position), rtol=1e-12)
        assert_allclose(gradient(position), approx_fprime(position, llf, 1e-4, centered=True), atol=1e-5)
        numerical = approx_fprime(position, gradient, 1e-4, centered=True)
        assert_allclose(ask(position, basis).information, -numerical, atol=1e-6)


def test_a_fit_through_a_pilot_against_statsmodels_on_all_rows(pilots):
    chunk = common_events(35_000)
    solution = fit(chunk, parts=3)
    peer = MNLogit(chunk.outcome, chunk.x.T).fit(disp=False)
    assert pilots and solution.converged and not solution.separated.any()
    assert_allclose(solution.coefficients[1:], peer.params.T, atol=1e-8)
    assert_allclose(solution.covariance, peer.cov_params(), atol=1e-9)
    assert_allclose(solution.llf, peer.llf, rtol=1e-12)


def test_separation_is_flagged_and_leaves_the_other_estimates_at_their_limit(pilots):
    chunk = rare_events(60_000)
    solution = fit(chunk)
    assert pilots and solution.converged
    assert np.argwhere(solution.separated).tolist() == [[1, 0], [1, 3], [3, 4]]
    possible = np.ones((4, 60_000), bool)
    possible[1], possible[3] = chunk.x[3] == 1, chunk.x[4] == 0
    assert solution.probabilities(chunk.x)[~possible].max() < 1e-7
    # With the impossible outcomes ruled out altogether, the likelihood is flat at these estimates.
    limit = np.exp(log_softmax(np.where(possible, solution.linear(chunk.x), -np.inf), axis=0))
    assert np.abs(((chunk.outcome == np.arange(4)[:, None]) - limit) @ chunk.x.T).max() < 1e-4


@pytest.mark.parametrize("seed", range(3))
def test_row_order_and_parts_change_no_result(seed):
    chunk = rare_events(60_000, seed)
    first = fit(chunk)
    second = fit(take(chunk, np.random.default_rng(0).permutation(60_000)), parts=5)
    assert_allclose(second.probabilities(chunk.x), first.probabilities(chunk.x), atol=1e-9)
    assert_allclose(second.coefficients, first.coefficients, atol=1e-6)
    assert (second.separated == first.separated).all()


def test_tests_fitted_together_equal_separate_refits(pilots):
    chunk = rare_events(60_000)
    full = fit(chunk)
    pilots.clear()
    with held(chunk, parts=2) as rows:
        tests = drop_each(rows, full, {str(column): slice(column, column + 1) for column in range(1, 5)})
    assert pilots and tests["converged"].all()
    refits = [fit(without(chunk, column)) for column in range(1, 5)]
    assert_allclose(tests["statistic"], [2 * (full.llf - refit.llf) for refit in refits], rtol=0, atol=1e-4)


def test_weak_terms_are_tested_exactly_in_one_pass_over_the_rows(monkeypatch):
    x, outcome, _ = rare_events(60_000)
    chunk = Chunk(np.vstack([x[:4], np.random.default_rng(1).normal(size=(2, 60_000))]), outcome)
    full, asked, answered = fit(chunk), [], sums.answer
    with held(chunk) as rows, monkeypatch.context() as patch:
        patch.setattr(sums, "answer", lambda *given: asked.append(given[0] is rows) or answered(*given))
        tests = drop_each(rows, full, {"a": slice(4, 5), "b": slice(5, 6)})
    refits = [fit(without(chunk, column)) for column in (4, 5)]
    assert_allclose(tests["statistic"], [2 * (full.llf - refit.llf) for refit in refits], rtol=0, atol=1e-5)
    assert sum(asked) == 2  # the other shows that these are the model's rows


def test_a_column_of_rounding_errors_is_aliased_and_moves_no_prediction():
    x, outcome, _ = common_events(500)
    faded = 1e-13 * np.random.default_rng(0).random(500)
    solution = fit(Chunk(np.vstack([x, faded]), outcome))
    assert solution.converged and solution.aliased.tolist() == [False] * 4 + [True]
    assert_allclose(
        solution.probabilities(np.vstack([x, faded + 1])), fit(Chunk(x, outcome)).probabilities(x)
    )


def test_complete_separation_has_finite_flagged_estimates():
    line = np.linspace(-1, 1, 200)
    solution = fit(Chunk(np.vstack([np.ones(200), line]), (line > 0.3).astype(np.int8)))
    assert solution.converged and solution.separated[1].all()
    assert -0.1 < solution.llf < 0


def test_a_level_with_one_row_in_millions_is_flagged():
    x, outcome, _ = common_events(500)
    outcome[0], alone = 0, np.arange(500) == 0
    solution = fit(Chunk(np.vstack([x, alone]), outcome, np.where(alone, 1.0, 20_000.0)))
    assert solution.converged
    assert np.argwhere(solution.separated).tolist() == [[1, 4], [2, 4], [3, 4]]


def test_nearly_collinear_columns_predict_as_their_clean_equivalent():
    clean = rare_events(60_000)
    mixed = clean.x.copy()
    mixed[3] = clean.x[1] + 3e-4 * clean.x[3]
    solution = fit(clean._replace(x=mixed))
    assert solution.converged and not solution.aliased.any()
    assert_allclose(solution.probabilities(mixed), fit(clean).probabilities(clean.x), atol=1e-8)


def test_weights_count_as_repeated_rows():
    chunk = common_events(500)
    repeats = np.random.default_rng(1).integers(4, size=500)
    weighted = fit(chunk._replace(weight=repeats.astype(float)))
    repeated = fit(take(chunk, np.repeat(np.arange(500), repeats)))
    for name in ("coefficients", "covariance", "counts", "llf", "llnull"):
        assert_allclose(getattr(weighted, name), getattr(repeated, name), atol=1e-9, err_msg=name)


@pytest.mark.parametrize("size", [0.1, 30.0, 1e6])
def test_the_start_does_not_matter(size):
    chunk = common_events(500)
    with held(chunk) as rows:
        problem = Problem.of(sums.survey(rows, 4), range(4))
        start = size * np.random.default_rng(0).normal(size=(3, 4))
        ascent = multinomial_ascent.ascend(problem, start, multinomial_solver.CONVERGED)
        [started] = multinomial_ascent.run_together(rows, problem.occurring, [ascent])
    assert_allclose(started.coefficients, fit(chunk).coefficients[1:], atol=1e-10)


def test_a_baseline_that_never_occurs_has_probability_zero():
    chunk = common_events(900)
    chunk = take(chunk, chunk.outcome > 0)
    solution = fit(chunk)
    peer = MNLogit(chunk.outcome, chunk.x.T).fit(disp=False)
    assert np.isneginf(solution.linear(chunk.x)[0]).all()
    assert_allclose(solution.probabilities(chunk.x)[1:].T, peer.predict(), atol=1e-7)
    assert_allclose(solution.covariance[4:, 4:], peer.cov_params(), atol=1e-7)


def test_running_out_of_steps_is_not_called_convergence(monkeypatch):
    monkeypatch.setattr(multinomial_ascent, "MAX_QUESTIONS", 5)
    solution = fit(rare_events(3_000))
    assert not solution.converged
    assert np.isfinite(solution.coefficients).all() and np.isfinite(solution.covariance).all()


def test_unusable_rows_are_refused():
    chunk = common_events(50)
    for bad, message in (
        (take(chunk, []), "no rows"),
        (chunk._replace(x=chunk.x * np.nan), "missing"),
        (chunk._replace(weight=-np.ones(50)), "negative"),
    ):
        with pytest.raises(InputError, match=message):
            fit(bad)


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 60), st.integers(0, 6), st.integers(1, 4))
def test_thin_and_degenerate_data_converges_to_finite_estimates(seed, rows, inputs, outcomes):
    random = np.random.default_rng(seed)
    values = random.standard_t(2, (inputs, rows)) * (
        random.random((inputs, rows)) < random.random((inputs, 1))
    )
    x = np.vstack([np.ones(rows), values * 10.0 ** random.integers(-6, 7, (inputs, 1)), values[:1]])
    outcome = random.choice(random.permutation(4)[:outcomes], rows).astype(np.int8)
    solution = fit(Chunk(x, outcome))
    assert solution.converged and np.isfinite(solution.covariance).all()
    assert solution.aliased[-1] or not inputs
    assert solution.llf >= solution.llnull - 1e-6
    assert_allclose(
        np.log(solution.probabilities(x)[outcome, np.arange(rows)]).sum(), solution.llf, atol=1e-6
    )
