"""The inputs that a settings file names, and whether the book can build them."""

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.inputs import RATES, Catalogue, split_lag
from mspd_pipeline.domain.months import month_label, month_number
from mspd_pipeline.domain.terms import parse_term, parse_terms
from mspd_pipeline.settings.reading import AGENCY_INPUTS
from mspd_pipeline.settings.tables import ModelName, Settings


def extra_terms(settings: Settings) -> list[str]:
    """The user's own terms, which join the loan-level models."""
    agency = AGENCY_INPUTS if settings.input.layout != "generic" else ()
    own = {parse_term(text).column for text in settings.models.extra_inputs}
    return [*settings.models.extra_inputs, *(name for name in agency if name not in own)]


def for_model(choice: list[str] | dict[ModelName, list[str]], model: str) -> list[str]:
    """What `pin` or `ban` lists for one model."""
    if isinstance(choice, list):
        return choice
    return [term for name, terms in choice.items() if name in ("all", model) for term in terms]


def is_banned(settings: Settings, model: str, text: str) -> bool:
    """A ban names a term, an input in all its forms, or a series with all its lags."""
    term = parse_term(text)
    banned = {str(parse_term(ban)) for ban in for_model(settings.models.ban, model)}
    return bool(banned & {str(term), term.column, split_lag(term.column)[0]})


def _named_terms(settings: Settings) -> dict[str, list[str]]:
    models = settings.models
    pins = {"all": models.pin} if isinstance(models.pin, list) else models.pin
    named = {
        "models.extra_inputs": extra_terms(settings),
        "models.forecast_macro": models.forecast_macro or [],
    }
    named |= {f"models.pin.{name}".removesuffix(".all"): terms for name, terms in pins.items()}
    named |= {f"models.mlr.{state}": terms for state, terms in models.mlr.items()}
    for name, beta in models.beta.items():
        named[f"models.beta.{name}"] = [*(beta.mean or []), *(beta.precision or [])]
    return named


def named_columns(settings: Settings) -> list[str]:
    return list(
        dict.fromkeys(t.column for texts in _named_terms(settings).values() for t in parse_terms(texts)[0])
    )


def require_buildable(settings: Settings, catalogue: Catalogue, first_month: int, last_month: int) -> None:
    """A term, segment or cohort that the user asked for and that cannot be built is an error."""
    cohort = settings.comparison.cohort
    if cohort and not first_month <= month_number(cohort) < last_month:
        span = f"{month_label(first_month)} to {month_label(last_month - 1)}"
        raise InputError(f'comparison.cohort = "{cohort}" is outside the panel. Choose a month from {span}.')
    bans = settings.models.ban
    banned = bans if isinstance(bans, list) else [term for terms in bans.values() for term in terms]
    others = {
        "models.ban": [text for text in banned if text not in RATES],
        "forecast.segments": settings.forecast.segments,
    }
    for setting, texts in {**_named_terms(settings), **others}.items():
        for term in parse_terms(texts)[0]:
            try:
                found = catalogue.find(term.column)
            except InputError as error:
                raise InputError(f"{setting}: {error}") from None
            model = setting.rpartition(".")[2]
            if found.lacks and setting != "models.ban":
                lacks = " and ".join(found.lacks)
                raise InputError(
                    f'{setting}: "{term}" needs {lacks}, which the files lack. Supply it or drop the term.'
                )
            if not found.monthly and len(model) == 2:
                raise InputError(
                    f'{setting}: "{term}" differs by loan. A beta regression takes monthly series only.'
                )
            if found.monthly and model == "segments":
                raise InputError(
                    f'{setting}: "{term}" is the same for every loan. Name a column of the panel.'
                )
            if found.theme != "macro" and model == "forecast_macro":
                raise InputError(
                    f'{setting}: "{term}" is not a macro series. Name one, with or without a lag.'
                )
