"""The tables in docs/ that follow from the code. `make docs` rewrites them, and a test holds them to it."""

import json
import re
import typing
from pathlib import Path

from pydantic_core import to_jsonable_python

from rxstream.config import Site
from rxstream.monitor.metrics import COUNTERS, READINGS
from rxstream.products import Carriers, Cells, ChannelLevels, IqBlock, RangeDopplerMap
from rxstream.products.echoes import FLAG_MEANINGS
from rxstream.storage.level2 import DATASETS

DOCS = Path(__file__).parents[2] / "docs"


def table(heading, rows):
    lines = [heading, ["---"] * len(heading), *rows]
    return "".join("| " + " | ".join(str(cell).replace("|", r"\|") for cell in line) + " |\n" for line in lines)


def fields(specs, grouped=False):
    rows = [
        (
            f"`{spec.group}/{name}`" if grouped else f"`{name}`",
            spec.dtype.name,
            ", ".join(spec.dims),
            spec.unit,
            spec.meaning,
        )
        for name, spec in specs.items()
    ]
    return table(("Name", "Type", "Axes", "Unit", "Meaning"), rows)


def keys(name):
    model = Site
    for part in name.split("."):
        annotation = model.model_fields[part].annotation
        model = (typing.get_args(annotation) or [annotation])[0]

    def default(field):
        if field.is_required():
            return "required"
        return "" if field.default in (None, (), {}, "") else f"`{json.dumps(to_jsonable_python(field.default))}`"

    return table(
        ("Key", "Default", "Meaning"),
        [(f"`{key}`", default(field), field.description) for key, field in model.model_fields.items()],
    )


def generated(name):
    if name.startswith("site."):
        return keys(name.removeprefix("site."))
    return {
        "level1": fields(Cells.specs()),
        "level2": fields(DATASETS, grouped=True),
        "beacon": fields(Carriers.specs()),
        "iq": fields(IqBlock.specs()),
        "levels": fields(ChannelLevels.specs()),
        "metrics": table(
            ("Metric", "Meaning"),
            [(f"`rxstream_{row[0]}_total`", row[-1]) for row in COUNTERS]
            + [(f"`rxstream_{row[0]}`", row[-1]) for row in READINGS],
        ),
        "map": fields(RangeDopplerMap.specs()),
        "flags": table(
            ("Value", "Flag", "Meaning"), [(flag.value, f"`{flag.name}`", text) for flag, text in FLAG_MEANINGS.items()]
        ),
    }[name]


def refreshed(text):
    pattern = r"<!-- table: (\S+) -->\n.*?<!-- end -->"
    return re.sub(
        pattern, lambda found: f"<!-- table: {found[1]} -->\n{generated(found[1])}<!-- end -->", text, flags=re.DOTALL
    )


if __name__ == "__main__":
    for page in DOCS.glob("*.md"):
        page.write_text(refreshed(page.read_text()))
