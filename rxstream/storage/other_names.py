"""An hour's files under other names. The cutoff is part of a Level 1 name, and the method part of a Level 2 name."""

import dataclasses
from datetime import UTC, datetime

from rxstream.config import Site
from rxstream.storage import journal
from rxstream.storage.layout import JOURNAL_SUFFIX, Layout


def starts_under_other_names(layout: Layout, site: Site, hour: int) -> set[int]:
    """The integrations of this radar and link that are stored for the hour with another cutoff or method."""
    time, output = datetime.fromtimestamp(hour, UTC), site.output.directory
    own_name = layout.relative_path(site, time).name
    pattern = dataclasses.replace(layout, name_middle=lambda _site: "*").relative_path(site, time)
    starts: set[int] = set()
    for path in (output / pattern.parent).glob(f"{pattern.name}*"):
        if path.name.startswith(own_name):
            continue
        if path.suffix == JOURNAL_SUFFIX:
            starts.update(journal.index(journal.segments(path)))
        elif path.suffix == ".h5":
            starts.update(layout.starts(path))
    return starts
