"""The ``[[link]]`` tables: more transmitters that the same antennas hear, each with its own code."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, field_validator

from rxstream.config.codes import Code
from rxstream.config.places import Place
from rxstream.config.schema import FieldProblem

#: Each link is decoded in full, and adds its clutter to all the others.
MAX_LINKS = 8
#: Below an output folder, this holds an output folder for each ``[[link]]``.
LINKS_FOLDER = "links"

_NEGATED = str.maketrans("+-", "-+")


class LinkTable(Place):
    """One ``[[link]]`` table."""

    name: str = Field(description="Names its folder and goes into file names; up to 24 letters, digits, `-` and `_`")
    code: Code = Field(description="A table with the keys of `[code]`, and the same period")
    range_offset_km: float | None = Field(None, description="Added to its total path; the first link's if left out")

    @field_validator("name")
    @classmethod
    def _fits_a_folder(cls, name: str) -> str:
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,23}", name):
            raise ValueError("use up to 24 letters, digits, '-' and '_', since it names a folder")
        return name

    def as_site(self, values: dict[str, Any]) -> dict[str, Any]:
        """A site's resolved values, with this transmitter in place of all its own. Their codes become other codes."""
        own = self.model_dump(mode="json", exclude_none=True)
        others = [values["code"], *(link["code"] for link in values.get("link", ()) if link["name"] != self.name)]
        clean = values.get("clean", {})
        values = values | {"clean": clean | {"other_codes": [*others, *clean.get("other_codes", ())]}}
        values = {table: keys for table, keys in values.items() if table != "link"} | {"code": own.pop("code")}
        if (offset_km := own.pop("range_offset_km", None)) is not None:
            # The calibration table's feeds hold for every link, but its offsets were measured on the first.
            entries = [entry | {"range_offset_km": None} for entry in values["calibration"]["entries"]]
            values["calibration"] = values["calibration"] | {"table": None, "entries": entries}
            values["geolocation"] = values["geolocation"] | {"range_offset_km": offset_km}
        return values | {"transmitter": own}


def _countable(tables: Any) -> Any:
    if isinstance(tables, Mapping):
        raise ValueError("write [[link]], with double brackets, above each one")
    if isinstance(tables, list | tuple) and len(tables) > MAX_LINKS:
        raise ValueError(f"has {len(tables)} tables, over the limit of {MAX_LINKS}; remove some")
    return tables


LinkTables = Annotated[tuple[LinkTable, ...], BeforeValidator(_countable)]


def link_folder(output: Path, name: str) -> Path:
    """Where a ``[[link]]`` writes. An output folder that already is that link's stands for itself."""
    return output if output.resolve().parts[-2:] == (LINKS_FOLDER, name) else output / LINKS_FOLDER / name


def link_folders(output: Path) -> list[Path]:
    """The links' folders that an output folder holds."""
    return sorted(folder for folder in (output / LINKS_FOLDER).glob("*") if folder.is_dir())


def resolved_links(
    links: Sequence[LinkTable], first_name: str, first_code: Code, sample_rate_hz: int, gates: int
) -> tuple[LinkTable, ...]:
    """The links with their chips written out, if each can be told from those before it."""
    signs = {first_name: _sampled(first_code, sample_rate_hz)} if links else {}
    resolved = []
    for index, link in enumerate(links):
        try:
            if link.name.casefold() in map(str.casefold, signs):
                raise FieldProblem("name", f"{link.name!r} is taken; give each transmitter its own")
            code = _distinct_code(link.code, signs, sample_rate_hz, gates)
        except FieldProblem as problem:
            raise FieldProblem(f"link[{index}].{problem.field}", str(problem)) from None
        signs[link.name] = _sampled(code, sample_rate_hz)
        resolved.append(link.model_copy(update={"code": code}))
    return tuple(resolved)


def resolved_other_codes(
    codes: Sequence[Code], decoded: Mapping[str, Code], sample_rate_hz: int, gates: int
) -> tuple[Code, ...]:
    """``clean.other_codes`` with their chips written out. ``decoded`` holds the resolved code of each link, by name."""
    if len(codes) + len(decoded) - 1 > MAX_LINKS:
        raise FieldProblem("clean.other_codes", f"with [[link]], makes over {MAX_LINKS} other codes; remove some")
    signs = {name: _sampled(code, sample_rate_hz) for name, code in decoded.items()} if codes else {}
    resolved = []
    for index, code in enumerate(codes):
        field = f"clean.other_codes[{index}]"
        try:
            resolved.append(_distinct_code(code, signs, sample_rate_hz, gates, cure="remove it"))
        except FieldProblem as problem:
            raise FieldProblem(field + problem.field.removeprefix("code"), str(problem)) from None
        signs[field] = _sampled(resolved[-1], sample_rate_hz)
    return tuple(resolved)


def _distinct_code(
    code: Code,
    signs: Mapping[str, str],
    sample_rate_hz: int,
    gates: int,
    cure: str = "give each transmitter its own code",
) -> Code:
    """The code with its chips written out, if it has the period of the codes in ``signs`` and is none of them."""
    if code.missing or not all(signs.values()):
        raise FieldProblem("code", "transmitters are told apart by their chips, so give the chips of every code")
    code = code.resolved(sample_rate_hz)
    _check_period(code, sample_rate_hz, len(next(iter(signs.values()))))
    own = _sampled(code, sample_rate_hz)
    if twin := next((name for name, other in signs.items() if _alike(own, other, gates)), None):
        raise FieldProblem("code", f"decodes the echoes of {twin} too; {cure}")
    return code


def _check_period(code: Code, sample_rate_hz: int, period_samples: int) -> None:
    samples_per_chip, rest = divmod(period_samples, len(code.chips or ""))
    if rest or abs(samples_per_chip * (code.chip_rate_hz or 0) / sample_rate_hz - 1) > 1e-6:
        raise FieldProblem(
            "code",
            f"must last {period_samples / sample_rate_hz:g} s as [code] does, with a whole number of samples a chip; "
            "change its length or chip_rate_hz",
        )


def _sampled(code: Code, sample_rate_hz: int) -> str:
    count = round(sample_rate_hz / (code.chip_rate_hz or 1))
    return (code.chips or "").translate({ord(sign): sign * count for sign in "+-"})


def _alike(first: str, second: str, gates: int) -> bool:
    """Whether one is the other, or its negative, shifted by less than the gates span."""
    around = first[len(first) - gates + 1 :] + first + first[: gates - 1]
    return second in around or second.translate(_NEGATED) in around
