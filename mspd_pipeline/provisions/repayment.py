"""How each loan is repaid: as the tape says, or else judged from its instalment and its past balances."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mspd_pipeline.forecast.model.features import Array, feature
from mspd_pipeline.provisions.features import Flags, known_or, months_left

KINDS = ("annuity", "interest_only", "straight_line", "revolving")
ANNUITY, INTEREST_ONLY, STRAIGHT_LINE, REVOLVING = range(len(KINDS))
SOURCES = ("given", "limit", "instalment", "balances", "assumed")
REPAYMENT_FEATURES = (
    *("repayment", "limit", "instalment", "principal", "balance_steps", "balance_rises", "balance_falls"),
    *("balance_1m_ago", "behind_1m_ago", "balance_6m_ago", "behind_6m_ago"),
)
_SAME_INSTALMENT, _SAME_FALL = 0.03, 0.1
# Tapes round the first months' balances, so fewer level months than this prove little.
_LEVEL_MONTHS = 6
_RISING_SHARE = 0.15
_TINY_RATE = 1e-9  # at which an annuity is a straight line


class Repayment(NamedTuple):
    kind: NDArray[np.intp]  # places in KINDS
    source: NDArray[np.intp]  # places in SOURCES
    instalments: Array  # still to pay, those in arrears included; infinite where there is no end
    balloon: Array  # the share of the balance that is left for the last payment


def judge_repayment(frame: pd.DataFrame, rate: Array, stand_in_months: int) -> Repayment:
    """`rate` is monthly. The first rule that fits a loan decides."""
    rate, behind = np.maximum(rate, _TINY_RATE), known_or(feature(frame, "payments_behind"), 0)
    to_pay = months_left(frame) + behind
    overrun = to_pay < 1  # past maturity, though not in arrears: nothing says when it will pay
    to_pay[overrun] = np.nan
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        scheduled = feature(frame, "balance") / (1 + rate) ** behind
        payment = feature(frame, "instalment") / scheduled
        level = rate / -np.expm1(-np.log1p(rate) * to_pay)
        fall, months = _recent_fall(frame, scheduled, rate, behind)
        steps, rises, falls = (feature(frame, f"balance_{name}") for name in ("steps", "rises", "falls"))
        no_term, given = np.isnan(feature(frame, "term")) & np.isnan(months_left(frame)), _given(frame)
        rising = rises >= np.maximum(np.where(no_term, 1, 3), _RISING_SHARE * steps)
        instalments = np.array([level, rate, (1 + rate * (to_pay - behind)) / to_pay])
        by_instalment, fits = _nearest(payment, instalments, _SAME_INSTALMENT)
        by_fall, fell_so = _nearest(fall, _falls(rate, to_pay, months), _SAME_FALL)
        amortises = (fits & (by_instalment != INTEREST_ONLY)) | fell_so
        rules: list[tuple[Flags, NDArray[np.intp] | int, str]] = [
            (given >= 0, given, "given"),
            ((feature(frame, "limit") > 0) & (no_term | rising | ~amortises), REVOLVING, "limit"),
            (rising, REVOLVING, "balances"),
            ((steps >= _LEVEL_MONTHS) & (falls == 0), INTEREST_ONLY, "balances"),
            (fits, by_instalment, "instalment"),
            (fell_so, by_fall, "balances"),
            (
                (steps > 0) & (falls == 0) & ~(payment > rate * (1 + _SAME_INSTALMENT)),
                INTEREST_ONLY,
                "balances",
            ),
        ]
        applies = [rule[0] for rule in rules]
        kind = np.select(applies, [rule[1] for rule in rules], ANNUITY)
        source = np.select(applies, [SOURCES.index(rule[2]) for rule in rules], SOURCES.index("assumed"))

        # An instalment that is too small to repay the loan in time leaves a balloon.
        short = (source == SOURCES.index("assumed")) & (payment < level) & ~(fall / months > level - rate)
        balloon = np.where(short, np.minimum((level - payment) / (level - rate), 1), 0)
        source[short] = SOURCES.index("instalment")
        implied = _payments_needed(
            known_or(payment - rate, fall / months), np.where(kind == ANNUITY, rate, 0)
        )
    at_most = feature(frame, "term") - feature(frame, "months_seen") + 1 + behind
    at_most[~(at_most >= 1)] = np.nan
    unknown = known_or(np.fmin(implied, at_most), stand_in_months)
    level_balance = (kind == INTEREST_ONLY) | (kind == REVOLVING) | overrun
    to_pay = np.where(kind == REVOLVING, np.inf, known_or(to_pay, np.where(level_balance, np.inf, unknown)))
    return Repayment(kind, source, to_pay, np.where(level_balance, 1.0, balloon))


def _given(frame: pd.DataFrame) -> NDArray[np.intp]:
    return pd.Index(KINDS).get_indexer(frame["_repayment"])


def _recent_fall(frame: pd.DataFrame, scheduled: Array, rate: Array, behind: Array) -> tuple[Array, Array]:
    """How much more was owed at an earlier time, as a share of today's balance, and how many payments ago."""
    earlier, paid = feature(frame, "principal"), feature(frame, "age") - behind
    for ago in (1, 6):
        behind_then = feature(frame, f"behind_{ago}m_ago")
        then, since = (
            feature(frame, f"balance_{ago}m_ago") / (1 + rate) ** behind_then,
            ago + behind_then - behind,
        )
        # Whether arrears bear interest differs by lender, which blurs a short span.
        better = (
            (then > 0) & (since > 0) & ((behind + behind_then == 0) | np.isnan(earlier * paid) | (paid < ago))
        )
        earlier, paid = np.where(better, then, earlier), np.where(better, since, paid)
    paid = np.where(paid > 0, paid, np.nan)
    return np.where(np.isnan(paid), np.nan, earlier / scheduled - 1), paid


def _falls(rate: Array, to_pay: Array, months: Array) -> Array:
    """What `_recent_fall` would be for each kind. Only many level months show a loan to be interest-only."""
    force = np.log1p(rate)
    annuity = np.expm1(-force * (to_pay + months)) / np.expm1(-force * to_pay) - 1
    return np.array([annuity, np.full(len(rate), np.nan), months / to_pay])


def _nearest(seen: Array, by_kind: Array, tolerance: float) -> tuple[NDArray[np.intp], Flags]:
    gaps = np.nan_to_num(np.abs(seen / by_kind - 1), nan=np.inf)
    # Rounded, so that an annuity wins where the kinds agree.
    return np.minimum(gaps, 1).round(4).argmin(axis=0), gaps.min(axis=0) < tolerance


def _payments_needed(repaid: Array, rate: Array) -> Array:
    """To repay a balance, where the next payment repays this share of it and later ones grow by the rate."""
    rate, repaid = np.maximum(rate, _TINY_RATE), np.where(repaid > 0, repaid, np.nan)
    return np.maximum(np.log1p(rate / repaid) / np.log1p(rate), 1)
