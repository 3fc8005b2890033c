"""The site description that a data file holds, which another version of rxstream may have written."""

import json
from pathlib import Path

from rxstream.config.schema import known_keys_only
from rxstream.config.site import Site
from rxstream.errors import UserError


def stored_text(site: Site) -> str:
    """The description as JSON. With cleaning off it has no ``clean``, so that versions without cleaning can read it."""
    return json.dumps({name: table for name, table in site.resolved().items() if name != "clean" or site.clean.enabled})


def stored_site(text: str, source: Path) -> Site:
    """The reverse of ``stored_text``. Unknown keys are passed over, and missing ones get their defaults."""
    try:
        values = known_keys_only(Site, json.loads(text))
    except (ValueError, TypeError, RecursionError):
        raise UserError(f"{source}: site: is not JSON; restore the file or make it again") from None
    if isinstance(values, dict) and not values.get("beacon"):
        values.setdefault("clean", {"enabled": False})
    return Site.from_values(values, source)
