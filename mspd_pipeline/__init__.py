"""IFRS 9 lifetime probability of default from a loan-month panel. These names are the whole Python API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mspd_pipeline.domain.errors import InputError, MspdError

if TYPE_CHECKING:
    from mspd_pipeline.models.beta.regression import fit_beta
    from mspd_pipeline.models.multinomial.logit import fit_multinomial
    from mspd_pipeline.orchestration.code_location import portfolio_definitions
    from mspd_pipeline.results import open_results

__all__ = ["InputError", "MspdError", "fit_beta", "fit_multinomial", "open_results", "portfolio_definitions"]

# Imported on first use, so that `mspd --help` loads no numerical library.
_MODULES = {
    "fit_beta": "models.beta.regression",
    "fit_multinomial": "models.multinomial.logit",
    "open_results": "results",
    "portfolio_definitions": "orchestration.code_location",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
