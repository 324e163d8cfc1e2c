"""The record of the scenarios as they were delivered. It is stored as JSON."""

from typing import Any

from pydantic import BaseModel, model_validator


class ScenarioFile(BaseModel):
    name: str
    sha256: str


class Scenario(BaseModel):
    name: str
    weight: float | None  # as its file gave it
    values: dict[str, list[float]]  # each series as the models see it, month by month from the first month


class ScenarioReading(BaseModel):
    files: list[ScenarioFile]
    first_month: int
    scenarios: list[Scenario]
    warnings: list[str]  # of what was left out or filled in
    doubts: list[str] = []  # of values that may not mean what they were taken for
    # What each series' history was when these values were made to continue it.
    continues: dict[str, str] = {}

    @model_validator(mode="before")
    @classmethod
    def _from_format_1(cls, stored: Any) -> Any:
        """That format had one file, and named it at the top."""
        if isinstance(stored, dict) and "files" not in stored:
            return stored | {"files": [{"name": stored.get("name"), "sha256": stored.get("sha256")}]}
        return stored
