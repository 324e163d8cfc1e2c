"""Amounts in one currency: the only one on the tape, or the one that the exchange rates lead to."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from mspd_pipeline.ingest.findings import listed, quoted
from mspd_pipeline.ingest.panel.layout import AMOUNTS, PanelRequest, stored_name
from mspd_pipeline.ingest.panel.number_columns import NumberColumn
from mspd_pipeline.ingest.values.currency_signs import currency_of
from mspd_pipeline.ingest.values.source import Column, Source

_CURRENCY = stored_name("currency")


@dataclass(frozen=True)
class Exchange:
    currencies: list[str]
    rates: dict[str, float] = field(default_factory=dict)
    # The amounts that carry no sign of their own, and their rate by the loan's currency, or their only one.
    unsigned: tuple[str, ...] = ()
    by_level: dict[str, float] = field(default_factory=dict)


def settle_currencies(source: Source, columns: dict[str, Column], request: PanelRequest) -> Exchange:
    """Convert the amounts that name their currency, and say how to convert the others."""
    amounts = {
        name: column
        for name, column in columns.items()
        if isinstance(column, NumberColumn) and name in (*AMOUNTS[:-1], stored_name("limit"))
    }
    levels = columns[_CURRENCY].reading.levels if _CURRENCY in columns and amounts else []
    signs = {sign for column in amounts.values() for sign in column.written.currencies}
    written = {*levels, *signs, *(request.earlier.currencies if request.earlier else ())}
    known = [*written, *request.exchange_rates]
    meant = {text: currency_of(text, known) for text in written}
    currencies = sorted(set(meant.values()))
    given = {currency_of(text, known): rate for text, rate in request.exchange_rates.items()}
    if given and not written:
        source.context.findings.warnings.append(
            "ecl.exchange_rates is set, but no amount names a currency and there is no currency column, "
            "so nothing was converted."
        )
    if levels:
        blank = f"{columns[_CURRENCY].sql} is null"
        # Some systems name only the foreign currencies.
        if len(currencies) > 1 or 2 * source.count(blank) > source.count("true"):
            what = "is blank, in a book that may have several currencies"
            fix = 'Say which a blank means under [codes.currency], as "" = "EUR".'
            source.refuse("currency", blank, what, fix)
    if len(currencies) < 2 and given.keys().isdisjoint(currencies):
        return Exchange(currencies)

    rates = _rates(source, currencies, given)
    by_text = {text: rates[currency] for text, currency in meant.items()}
    loan_rate = source.lookup("{}", by_text, "double") if levels else "1"
    if len(currencies) == 1:
        loan_rate = repr(rates[currencies[0]])
    for name, column in amounts.items():
        if column.written.currencies:
            own = source.lookup(column.written.currency_sign, by_text, "double")
            otherwise = loan_rate.format(columns[_CURRENCY].sql if levels else "")
            columns[name] = replace(column, sql=f"({column.sql} * coalesce({own}, {otherwise}))")
    unsigned = tuple(name for name, column in amounts.items() if not column.written.currencies)
    if unsigned and not levels and len(currencies) > 1:
        source.context.findings.warnings.append(
            f"The amounts in {listed(name.removeprefix('_') for name in unsigned)} name no currency, "
            "and were not converted. If they are in each loan's own, add a currency column."
        )
        unsigned = ()
    return Exchange(currencies, rates, unsigned, by_text if len(currencies) > 1 else rates)


def _rates(source: Source, currencies: list[str], given: Mapping[str, float]) -> dict[str, float]:
    """One currency may go without a rate, as that of the results, unless another has the rate 1."""
    findings, lacking = source.context.findings, [name for name in currencies if name not in given]
    if len(lacking) == 1 and 1 not in given.values():
        findings.warnings.append(
            f"Amounts are converted to {lacking[0]}, which ecl.exchange_rates leaves out."
        )
    elif lacking:
        example = ", ".join(f"{quoted(name)} = {given.get(name, 'RATE')}" for name in currencies[:12])
        findings.problems.append(
            f"{source.tables[0].name}: the book's amounts are in {len(currencies)} currencies "
            f"({listed(currencies)}), which cannot be added up, and there is no rate for {listed(lacking)}.\n"
            f"Set ecl.exchange_rates = {{ {example} }}: what one unit of each is worth in the currency "
            "of the results."
            + (
                ' If the amounts are converted already, set currency = "" under [columns].'
                if "currency" in source.fields
                else ""
            )
        )
    return {name: given.get(name, 1.0) for name in currencies}
