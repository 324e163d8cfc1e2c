"""PD and ECL against the truth, on kinds of book that once gave wild provisions and on random ones."""

import pytest

from benchmarks.accuracy import AIMS, MANY_DEFAULTS
from benchmarks.payments.books import simulate
from benchmarks.payments.lenders import Lender, random_lender
from benchmarks.payments.scoring import ARREARS, score

_COMMON = {"loans": 9000, "months": 24, "default_rate": 0.15}
LENDERS = {
    "young and long": Lender(loans=936, months=36, term=240, default_rate=0.035),
    "long, seen for five years": Lender(loans=936, months=60, term=360, default_rate=0.035),
    "bankruptcies": Lender(**_COMMON, bankrupt_share=0.3),
    "large loans are riskier": Lender(**_COMMON, size_effect=0.5),
    "charges off at 90 days": Lender(**_COMMON, charge_off=3),
    "one-year loans": Lender(**_COMMON | {"loans": 16_000}, term=12, seasoning=12),
    "interest only": Lender(**_COMMON, repayment="interest_only"),
    # The quickest of the benchmark's books, two large and two small.
    **{f"seed {seed}": random_lender(seed) for seed in (0, 2, 19, 27)},
}


@pytest.mark.parametrize("name", LENDERS)
def test_the_provision_is_near_the_truth(tmp_path, name):
    found = score(simulate(LENDERS[name]), tmp_path, paths=60_000)
    assert found["form"] == "full" and found["ranked"]
    assert found["pd_lifetime inside"]
    if found["defaults"] >= MANY_DEFAULTS:
        for measure in ("pd_12m", *ARREARS, "ecl"):
            assert found[measure] == pytest.approx(1, abs=AIMS[measure]), measure
    else:
        assert found["pd_12m inside"] and found["ecl inside"] and found["pd_12m width"] < 0.7
    if LENDERS[name].term > 2 * LENDERS[name].months and not LENDERS[name].seasoning:
        assert found["pd_lifetime extrapolated"] > 0.25
