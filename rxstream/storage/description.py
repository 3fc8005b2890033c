"""A journal's description: the root attributes of the file that will be built from it.

Every record of the hour depends on the description, so it is stored twice, each time with a checksum.
"""

import json
import zlib
from pathlib import Path
from typing import Any

from rxstream.config.stored import stored_site
from rxstream.errors import UserError
from rxstream.storage.files import replacing

NAMES = ("description.json", "description.copy.json")
#: The root attribute that lists each set of other codes that an hour was cleaned with, if there was more than one.
CODE_SETS = "other_code_sets"
_CHECKSUM = "description_crc32"
#: The keys of a description from before there were checksums, apart from ``CODE_SETS``.
_OLD_KEYS = {"format_version", "software_version", "settings_fingerprint", "site"}

Description = dict[str, Any]


def write_description(folder: Path, description: Description) -> None:
    """Write whichever copy does not already say this."""
    for name in NAMES:
        if _read_copy(folder / name) != (description, True):
            with replacing(folder / name) as temporary:
                temporary.write_text(json.dumps({_CHECKSUM: _checksum(description), **description}))


def read_description(folder: Path) -> Description | None:
    """None if the journal has no sound copy."""
    copies = [copy for name in NAMES if (copy := _read_copy(folder / name))]
    return max(copies, key=lambda copy: copy[1])[0] if copies else None


def _read_copy(path: Path) -> tuple[Description, bool] | None:
    """The description, and whether a checksum vouches for it."""
    try:
        description = json.loads(path.read_bytes())
        if not isinstance(description, dict):
            return None
        if _CHECKSUM in description:
            return (description, True) if description.pop(_CHECKSUM) == _checksum(description) else None
        if description.keys() - {CODE_SETS} != _OLD_KEYS:
            return None
        stored_site(description["site"], path)
    except (FileNotFoundError, NotADirectoryError, ValueError, UserError):
        return None
    return description, False


def _checksum(description: Description) -> int:
    return zlib.crc32(json.dumps(description, sort_keys=True).encode())
