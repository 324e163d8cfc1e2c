"""Real data that may not be redistributed, and so lies beside the checkout."""

from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[1]


def shared_data(name):
    path = CHECKOUT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"needs real data at ../shared/data/{name}, which is not part of the project")
    return path
