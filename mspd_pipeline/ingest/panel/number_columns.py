"""A column of numbers of the panel, held to the range that its meaning allows."""

from dataclasses import dataclass

from mspd_pipeline.ingest.findings import quoted
from mspd_pipeline.ingest.panel.layout import AMOUNTS, COUNTS, PanelRequest
from mspd_pipeline.ingest.reading import ColumnReading, Unit
from mspd_pipeline.ingest.values.numbers import NEGATIVE, Numbers
from mspd_pipeline.ingest.values.source import Column, Source
from mspd_pipeline.ingest.values.units import RATES, read_fractions

_LARGEST_COUNT = {"payments_in_arrears": 1200, "days_past_due": 40_000, "term": 1200, "remaining_term": 1200}
_LARGEST_AMOUNT = 1e30
_MONTHS_IN = {"years": 12, "quarters": 3, "weeks": 12 / 52, "days": 12 / 365}


@dataclass(frozen=True)
class NumberColumn(Column):
    written: Numbers


def number_column(
    source: Source, numbers: Numbers, request: PanelRequest, earlier: ColumnReading | None, is_ours: bool
) -> NumberColumn:
    """A column of the user's own is taken as it stands, whatever its name."""
    name, findings = numbers.name, source.context.findings
    is_count, is_amount = is_ours and name in COUNTS, is_ours and name in AMOUNTS
    if numbers.percent_sign and (is_count or is_amount):
        source.refuse(
            name, numbers.percent_sign, "is not a rate, but has a percent sign", "Correct the values."
        )
    known: Unit | None = "percent" if request.agency and name == "interest_rate" else None
    problems = len(findings.problems)
    fractions = read_fractions(source, numbers, earlier, known, RATES.get(name) if is_ours else None)
    sql, term_unit = fractions.sql, request.settings.input.term_unit or "months"
    if in_other_unit := is_ours and name in ("term", "remaining_term") and term_unit != "months":
        sql = f"round({sql} * {_MONTHS_IN[term_unit]})"
    extremes = source.partials(
        "select count(x) as filled, min(x) as lowest, max(x) as highest, "
        f"{'count(*) filter (x <> trunc(x))' if is_count else 0} as broken "
        f"from (select {sql} as x from delivered)",
        source.parts_with(name),
    )
    ((filled, lowest, highest, broken),) = source.fetch(
        f"select sum(filled), min(lowest), max(highest), sum(broken) from {extremes}"
    )
    fix = f'Correct the values, or say what each means under [codes.{name}]: a number, or "" for missing.'
    if is_ours and name in ("term", "remaining_term"):
        fix += ' If it is not in months, set input.term_unit, for example to "years" or "days".'
        if name == "term" and filled and lowest < 0:
            header = quoted(source.header(name))
            fix += f" If it is the months left, set remaining_term = {header} under [columns]."
    if broken:
        source.refuse(name, f"{sql} <> trunc({sql})", "is not a whole number", fix)
    if is_ours and not is_amount and numbers.currencies:
        what = "is not an amount of money, but has letters or a currency sign"
        if name in ("payments_in_arrears", "days_past_due"):
            fix += " On a credit bureau's scale, for example, R1 = 0 and R2 is one payment late."
        source.refuse(name, f"{numbers.currency_sign} <> ''", what, fix)
    floor, ceiling = _bounds(name) if is_ours else (-_LARGEST_AMOUNT, _LARGEST_AMOUNT)
    if filled and lowest < floor:
        what = "is negative" if floor == 0 else f"is below {floor:g}"
        source.refuse(name, f"{sql} < {floor}", what, f"{fix} The code {NEGATIVE} stands for all below zero.")
    if filled and highest > ceiling and len(findings.problems) == problems:
        source.refuse(name, f"{sql} > {ceiling}", f"is above {ceiling:g}", fix)
    rescaled = any(name in change.columns and change.by < 0 for change in request.settings.input.rescale)
    if is_amount and filled and lowest < 0 and not rescaled and 2 * source.count(f"{sql} < 0") > filled:
        findings.warnings.append(f"{source.label(name)} is mostly negative. What is owed should be positive.")
    if name == "term" and lowest == 0:
        findings.changed["term of 0 read as missing"] += source.count(f"{sql} = 0")
        sql = f"nullif({sql}, 0)"

    understood = f"{'whole ' * is_count}numbers from {lowest:,.10g} to {highest:,.10g}" if filled else ""
    notes = [
        understood or "blank throughout",
        "from percent" if fractions.unit == "percent" or numbers.percent_sign else "",
        f"from {term_unit}" if in_other_unit else "",
        "with a decimal comma" if numbers.decimal_mark == "," else "",
    ]
    reading = ColumnReading(
        name=name,
        source=source.header(name),
        kind="number",
        understood_as=", ".join(filter(None, notes)),
        decimal_mark=numbers.decimal_mark,
        unit=fractions.unit,
        typical_size=fractions.typical_size,
        blank=not filled and (earlier is None or earlier.blank),
    )
    if reading.blank:
        findings.warnings.append(f"{source.label(name)} is blank in every row.")
    return NumberColumn(f"try_cast({sql} as integer)" if is_count else sql, reading, numbers)


def _bounds(name: str) -> tuple[float, float]:
    if name in COUNTS:
        return -_LARGEST_COUNT[name] if name == "remaining_term" else 0, _LARGEST_COUNT[name]
    if name in ("origination_pd", "lgd"):
        return 0, RATES[name].highest
    return (-1 if name in ("interest_rate", "effective_rate") else -_LARGEST_AMOUNT), _LARGEST_AMOUNT
