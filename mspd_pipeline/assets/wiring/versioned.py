"""The decorator under each `@dg.asset`, which keeps its files and versions in the portfolio folder."""

from collections.abc import Callable, Iterator
from typing import Any

import dagster as dg

from mspd_pipeline.portfolio.freshness import Recipe
from mspd_pipeline.portfolio.view import Portfolio

MONTHS = dg.DynamicPartitionsDefinition(name="mspd_month")
RECIPES: dict[str, Recipe] = {}


def versioned(**reads: Any) -> Callable[[Callable[[Portfolio], None]], Callable[..., Iterator[Any]]]:
    """Takes the fields of `Recipe`. The function gets the portfolio as this asset may see it."""

    def decorate(compute: Callable[[Portfolio], None]) -> Callable[..., Iterator[Any]]:
        RECIPES[compute.__name__] = Recipe(compute, **reads)

        def materialise(context: dg.AssetExecutionContext, mspd: dg.ResourceParam[Any]):  # type: ignore[no-untyped-def]
            yield from mspd.materialise(context)

        materialise.__name__, materialise.__doc__ = compute.__name__, compute.__doc__
        return materialise

    return decorate


def check(asset: str, name: str, description: str, blocking: bool = True) -> dg.AssetCheckSpec:
    """A check that stops the run when it fails, unless it is to warn only."""
    return dg.AssetCheckSpec(name, asset=asset, description=description, blocking=blocking)
