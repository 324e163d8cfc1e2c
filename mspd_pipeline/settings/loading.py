"""Reading the settings file, and explaining what is wrong in it."""

import difflib
import tomllib
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from mspd_pipeline.domain.errors import InputError
from mspd_pipeline.domain.text import read_text
from mspd_pipeline.settings.tables import Settings


def load_settings(path: Path | None, stored: Settings | None = None) -> Settings:
    """The file's settings. Each table that it lacks comes from `stored`, or has its defaults."""
    if path is None:
        return stored or Settings()
    try:
        tables = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Text needs straight double quotes.") from None
    try:
        return Settings.model_validate((stored.model_dump(exclude_none=True) if stored else {}) | tables)
    except ValidationError as error:
        problems = dict.fromkeys(_explain(problem) for problem in error.errors())
        raise InputError("\n".join(f"{path}: {problem}" for problem in problems)) from None


def _explain(problem: Any) -> str:
    # Pydantic's places also name the branch of a union that it tried.
    place = [str(part) for part in problem["loc"] if "[" not in str(part)]
    name = ".".join(place)
    if problem["type"] != "extra_forbidden":
        message = problem["msg"].removeprefix("Value error, ").replace("Input should", "It should")
        return f"{name} = {problem['input']!r} cannot be used. {message.rstrip('.')}."
    known = _setting_names(Settings)
    by_last_part = {setting.rpartition(".")[2]: setting for setting in reversed(known)}
    siblings = [setting for setting in known if setting.rpartition(".")[0] == ".".join(place[:-1])]
    by_last_part |= {setting.rpartition(".")[2]: setting for setting in siblings}
    nearest = difflib.get_close_matches(place[-1].lower(), by_last_part, n=1)
    if nearest:
        return f"there is no setting {name}. Did you mean {by_last_part[nearest[0]]}?"
    return f"there is no setting {name}. The settings there are {', '.join(siblings)}."


def _setting_names(section: type[BaseModel], prefix: str = "") -> list[str]:
    names = []
    for name, field in section.model_fields.items():
        names.append(prefix + name)
        *keys, inner = get_args(field.annotation) or (field.annotation,)
        if isinstance(inner, type) and issubclass(inner, BaseModel):
            for key in [f"{key}." for key in get_args(keys[0])] if keys else [""]:
                names += _setting_names(inner, f"{prefix}{name}.{key}")
    return names
