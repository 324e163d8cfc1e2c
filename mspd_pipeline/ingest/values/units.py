"""Rates and shares as fractions. Percent is converted where it is evident, and asked about where not."""

from dataclasses import dataclass

from mspd_pipeline.ingest.findings import quoted
from mspd_pipeline.ingest.reading import ColumnReading, Unit
from mspd_pipeline.ingest.values.headers import is_named
from mspd_pipeline.ingest.values.numbers import Numbers
from mspd_pipeline.ingest.values.source import Source

# Files of one book whose typical rates differ this much are not in one unit.
_UNIT_JUMP = 20


@dataclass(frozen=True)
class Scale:
    highest: float  # no fraction of this kind is larger
    highest_typical: float  # nor is a whole file's mean


RATES = {
    "interest_rate": Scale(highest=1, highest_typical=0.4),
    "effective_rate": Scale(highest=1, highest_typical=0.4),
    "origination_pd": Scale(highest=1, highest_typical=0.3),
    "prepaid_share": Scale(highest=1.5, highest_typical=1.5),
    "lgd": Scale(highest=1.5, highest_typical=1.5),
}


@dataclass(frozen=True)
class Fractions:
    sql: str
    unit: Unit | None = None
    typical_size: float | None = None


@dataclass(frozen=True)
class _Sizes:
    """One file's values that are not zero and have no percent sign."""

    part: int
    rows: int
    high_rows: int
    mean: float
    largest: float


def from_percent(sql: str) -> str:
    # Rounding makes 7.1% the very number that 0.071 is.
    return f"round({sql} / 100, 14)"


def stated_unit(source: Source, name: str) -> Unit | None:
    options, names = source.context.options, (name, source.header(name))
    if is_named(names, options.percent):
        return "percent"
    return "fraction" if is_named(names, options.fractions) else None


def as_fractions(numbers: Numbers, unit: Unit | None) -> str:
    if unit == "percent":
        return from_percent(numbers.sql)
    if numbers.percent_sign:
        return f"if({numbers.percent_sign}, {from_percent(numbers.sql)}, {numbers.sql})"
    return numbers.sql


def read_fractions(
    source: Source, numbers: Numbers, earlier: ColumnReading | None, known: Unit | None, scale: Scale | None
) -> Fractions:
    """`known` is the unit that the layout prescribes. Without a `scale`, no unit is inferred."""
    name, findings = numbers.name, source.context.findings
    unit, typical = stated_unit(source, name) or known, None
    if scale:
        unit, typical = _decide(source, numbers, scale, unit, earlier)
    if unit == "percent" or numbers.percent_sign:
        converted = f"{numbers.sql} is not null" if unit == "percent" else str(numbers.percent_sign)
        findings.changed[f"{name} converted from percent"] += source.count(converted)
    return Fractions(as_fractions(numbers, unit), unit, typical)


def _decide(
    source: Source, numbers: Numbers, scale: Scale, stated: Unit | None, earlier: ColumnReading | None
) -> tuple[Unit | None, float | None]:
    name, findings = numbers.name, source.context.findings
    unsigned = f"not coalesce({numbers.percent_sign or 'false'}, false)"
    sums = source.partials(
        f"select part, count_if(size > 0)::bigint as found, "
        f"count_if(size > {scale.highest})::bigint as high, "
        f"sum(size) as total, max(size) as largest from (select part, abs({numbers.sql}) as size "
        f"from delivered where {unsigned}) group by part having found > 0",
        source.parts_with(name),
    )
    by_file = (
        f"select part, sum(found), sum(high), sum(total) / sum(found), max(largest) from {sums} group by 1"
    )
    files = [_Sizes(*row) for row in source.fetch(f"{by_file} order by 4, 1")]
    before = earlier.unit if earlier else None
    if not files:
        return stated or before, earlier.typical_size if earlier else None
    fix = f"Say which it is: input.percent = [{quoted(name)}] or input.fractions = [{quoted(name)}]."
    rows, high_rows = sum(file.rows for file in files), sum(file.high_rows for file in files)
    mean = sum(file.mean * file.rows for file in files) / rows
    low, high = files[0], files[-1]
    if high.mean > _UNIT_JUMP * low.mean and (high.high_rows or high.mean > scale.highest_typical):
        findings.problems.append(
            f"{source.label(name)} is typically {high.mean:.4g} in {source.tables[high.part].name} but "
            f"{low.mean:.4g} in {source.tables[low.part].name}. Write every file in percent, or none."
        )
        return stated, None

    unit = stated or before or ("percent" if 2 * high_rows > rows else "fraction")
    too_high = f"{unsigned} and abs({numbers.sql}) > {scale.highest}"
    if stated is None and unit == "fraction" and (high_rows or mean > scale.highest_typical):
        what = "may be in percent" + (", though the earlier delivery was in fractions" if before else "")
        suspect = too_high if high_rows else f"abs({numbers.sql}) > {scale.highest_typical}"
        source.refuse(name, suspect, what, f"Correct the values if they are wrong. {fix}")
        return unit, None
    if stated is None and unit == "percent" and not before:
        if max(file.largest for file in files) > 100 * scale.highest:
            what = "is too large to be a fraction or in percent"
            source.refuse(name, f"abs({numbers.sql}) > {100 * scale.highest}", what, "Correct the values.")
        findings.warnings.append(f"{source.label(name)} is typically {mean:.4g}, so it was read as percent.")
    if stated and not before and unit == "percent" and high.largest <= scale.highest_typical / 2:
        findings.warnings.append(
            f"{source.label(name)} is read as percent, yet never exceeds {high.largest:g}."
        )
    if unit == "percent" and name in ("interest_rate", "effective_rate"):
        _refuse_fractions_among_percent(source, numbers, unsigned, mean, stated)

    typical = mean / 100 if unit == "percent" else mean
    if earlier and earlier.typical_size and not 1 / _UNIT_JUMP < typical / earlier.typical_size < _UNIT_JUMP:
        message = (
            f"{source.label(name)}, read as {unit}, is typically {typical:.4%}, "
            f"but was {earlier.typical_size:.4%} in the earlier delivery."
        )
        if stated:
            findings.warnings.append(message)
        else:
            findings.problems.append(f"{message}\n{fix}")
    return unit, float(f"{typical:.6g}")


def _refuse_fractions_among_percent(
    source: Source, numbers: Numbers, unsigned: str, mean: float, stated: Unit | None
) -> None:
    """A change of system can switch the unit part of the way through one file."""
    if stated is None:
        size, name = f"abs({numbers.sql})", numbers.name
        source.refuse(
            name,
            f"{unsigned} and {size} > 0 and {size} < {min(mean / _UNIT_JUMP, 0.25)}",
            "is mostly in percent, but seems to be a fraction",
            f"Use one unit. If these rates are in percent too, set input.percent = [{quoted(name)}].",
        )
