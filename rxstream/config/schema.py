"""The base of every typed settings table, and the translation of its failures into one clear line."""

import difflib
import errno
import re
import typing
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from rxstream.errors import UserError
from rxstream.timebase import parse_time


class Table(BaseModel):
    """A table of settings: frozen, with no unknown keys, and blind to the letter case of its keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, str_strip_whitespace=True)

    @model_validator(mode="before")
    @classmethod
    def _fold_keys(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        folded: dict[str, Any] = {}
        for key, value in values.items():
            name = str(key).strip().lower().replace("-", "_")
            if name in folded:
                raise ValueError(f"{name} is given twice; keep one")
            folded[name] = value
        return folded


class FieldProblem(ValueError):
    """A failed check across several fields, which names the one to change, as ``table.key``."""

    def __init__(self, field: str, problem: str) -> None:
        super().__init__(problem)
        self.field = field


def _fold_choice(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def beside(folder: Path, path: Path) -> Path:
    """A typed path, counted from ``folder`` unless it starts with / or ~. Raises ``ValueError`` with the cure."""
    if "\0" in str(path):
        raise ValueError("holds a null character, which no path can; remove it")
    try:
        return folder / path.expanduser()
    except RuntimeError:
        raise ValueError(f"{path.parts[0]} is the home of no user on this computer; write the path in full") from None


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    path = beside((info.context or {}).get("folder", Path.cwd()), path)
    try:
        path.stat()
    except OSError as error:
        # What is absent or closed to this user may be there for the command that needs it.
        if error.errno in (errno.ELOOP, errno.ENAMETOOLONG):
            raise ValueError(f"{str(path)[:200]}: {error.strerror}; correct the path") from None
    return path.resolve()


def _to_utc(value: Any) -> datetime:
    try:
        return parse_time(str(value))
    except UserError as error:
        raise ValueError(str(error)) from None


def _check_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,31}", name):
        raise ValueError("use up to 32 letters, digits, '-' and '_', since the name goes into unit and socket names")
    return name


#: Annotates a ``Literal`` so that it takes any letter case.
AnyCase = BeforeValidator(_fold_choice)
#: A path that counts from the folder of the file that holds it.
RelativePath = Annotated[Path, AfterValidator(_beside_the_file)]
UtcTime = Annotated[datetime, BeforeValidator(_to_utc)]
Identifier = Annotated[str, AfterValidator(_check_name)]

TableT = TypeVar("TableT", bound=BaseModel)


def validate(model: type[TableT], values: Any, source: Path, field_names: Mapping[str, str] | None = None) -> TableT:
    """Build ``model`` from what ``source`` holds. ``field_names`` maps ``table.key`` to that file's own name for it."""
    try:
        return model.model_validate(values, context={"folder": source.parent})
    except ValidationError as failure:
        errors = failure.errors(include_url=False)
    # A misspelt key also leaves a required one missing, and the misspelling is the cause.
    error = next((error for error in errors if error["type"] == "extra_forbidden"), errors[0])
    field = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in error["loc"]).lstrip(".")
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, FieldProblem):
        field = f"{field}.{cause.field}".lstrip(".")
    line = f"{field}: {_explain(model, error)}" if field else _explain(model, error)
    for ours, theirs in (field_names or {}).items():
        line = re.sub(rf"\b{re.escape(ours)}(?!\w)", theirs, line)
    raise UserError(f"{source}: {line}")


def known_keys_only(model: type[BaseModel] | None, values: Any) -> Any:
    """Plain values without the keys that ``model``, or a table within it, does not have."""
    if model is not None and isinstance(values, list):
        return [known_keys_only(model, entry) for entry in values]
    if model is None or not isinstance(values, dict):
        return values
    fields = model.model_fields
    return {
        key: known_keys_only(_table_in(fields[key].annotation), value) for key, value in values.items() if key in fields
    }


def _explain(model: type[BaseModel], error: Any) -> str:
    if error["type"] == "extra_forbidden":
        known = _keys_at(model, error["loc"][:-1])
        close = difflib.get_close_matches(str(error["loc"][-1]), known, n=1)
        return f"unknown key; did you mean {close[0]!r}?" if close else f"unknown key; use one of {', '.join(known)}"
    if error["type"] == "missing":
        return "is missing; add it"
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    expectation = re.sub(r"^(Input|Tuple|String) ", "", error["msg"]).partition(", unable to")[0]
    expectation = re.sub(r"a valid dictionary.*", "a table", expectation.replace("a valid tuple", "a list"))
    value = error["input"]
    if not isinstance(value, str | int | float):
        return expectation.replace(" after validation", "")
    hint = "; write decimals with a point" if re.fullmatch(r"-?\d+,\d+", str(value)) else ""
    return f"{expectation}, not {repr(value)[:40]}{hint}"


def _keys_at(model: type[BaseModel], location: tuple[str | int, ...]) -> list[str]:
    for part in location:
        if isinstance(part, str) and part in model.model_fields:
            model = _table_in(model.model_fields[part].annotation) or model
    return list(model.model_fields)


def _table_in(annotation: Any) -> type[BaseModel] | None:
    if typing.get_origin(annotation) is None:
        return annotation if isinstance(annotation, type) and issubclass(annotation, BaseModel) else None
    return next(filter(None, map(_table_in, typing.get_args(annotation))), None)
