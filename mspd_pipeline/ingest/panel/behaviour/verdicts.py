"""The two ways to speak of odd rows: show them, or ask about them."""

from dataclasses import dataclass

from mspd_pipeline.domain.months import month_label
from mspd_pipeline.ingest.findings import counted, quoted
from mspd_pipeline.ingest.panel.layout import DELINQUENCY, PanelRequest
from mspd_pipeline.ingest.panel.shards.grain import place_of
from mspd_pipeline.ingest.panel.shards.tallies import Example, OddRows
from mspd_pipeline.ingest.values.source import Source
from mspd_pipeline.settings.reading import Oddity

FEWEST = 10  # loans or rows that make a pattern


def is_pattern(count: float, of: float, share: float) -> bool:
    return count >= FEWEST and count > share * of


class _Shown(float):
    """A value to show, which a form turns into a month with {0:month}."""

    def __format__(self, form: str) -> str:
        return month_label(int(self)) if form == "month" else format(float(self), form or ",.12g")


@dataclass(frozen=True)
class Verdicts:
    source: Source
    request: PanelRequest
    months_may_be_shifted: bool  # their times could be another zone's midnight

    @property
    def arrears_stand_alone(self) -> bool:
        """Whether the amount in arrears is a first delivery's only measure of delinquency."""
        return self.source.fields.keys() & DELINQUENCY == {"arrears"} and not self.request.earlier

    def label(self, name: str) -> str:
        return self.source.label(name) if name in self.source.fields else f"The {name}"

    def header(self, name: str) -> str:
        return quoted(self.source.header(name) if name in self.source.fields else name)

    def show(self, odd: OddRows, name: str, what: str, form: str = "") -> None:
        """Count the rows, which are kept as they are. `form` words an example's values."""
        if odd.rows:
            findings = self.source.context.findings
            findings.changed[f"{name} {what}, kept"] += odd.rows
            examples = "".join(f"\n  {_worded(example, form)}" for example in odd.examples)
            findings.warnings.append(f"{self.label(name)} {what} in {counted(odd.rows, 'row')}:{examples}")

    def ask(
        self, odd: OddRows, name: str, what: str, form: str, fix: str, oddity: Oddity | None = None
    ) -> None:
        """Refuse the rows, unless the settings accept this `oddity`."""
        if self.accepts(oddity):
            self.show(odd, name, what, form)
            return
        examples = "".join(
            f"\n  {place_of(self.source, one.origin)}: {_worded(one, form)}" for one in odd.examples
        )
        where = f"in {counted(odd.rows, 'row')} of {counted(odd.loans, 'loan')}"
        self.refuse(f"{self.label(name)} {what}, {where}:{examples}\n{fix}", oddity)

    def accepts(self, oddity: Oddity | None) -> bool:
        return oddity in self.request.settings.input.accept

    def refuse(self, message: str, oddity: Oddity | None) -> None:
        findings = self.source.context.findings
        if self.accepts(oddity):
            findings.warnings.append(message.partition("\n")[0])
        else:
            way_out = (
                f' If the tape is right as it stands, set input.accept = ["{oddity}"].' if oddity else ""
            )
            findings.problems.append(message + way_out)


def _worded(example: Example, form: str) -> str:
    values = form.format(*map(_Shown, example.values))
    return f"loan {quoted(example.loan_id)} in {month_label(example.month)}{', ' * bool(values)}{values}"
