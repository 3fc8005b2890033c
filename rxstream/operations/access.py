"""Whether another user could read a file, judged from permission bits, since that user may not exist yet."""

import os
import pwd
from dataclasses import dataclass
from pathlib import Path
from typing import Self


@dataclass(frozen=True)
class Account:
    """One that does not exist yet owns nothing and is in no group."""

    uid: int | None = None
    gids: tuple[int, ...] = ()

    @classmethod
    def named(cls, name: str) -> Self:
        try:
            entry = pwd.getpwnam(name)
        except KeyError:
            return cls()
        return cls(entry.pw_uid, tuple(os.getgrouplist(name, entry.pw_gid)))

    def obstacle(self, path: Path, wanted: int) -> Path | None:
        """The first folder on the way that it cannot enter, or the path itself if it lacks ``wanted`` there.

        ``wanted`` is made of ``os.R_OK``, ``os.W_OK`` and ``os.X_OK``. What does not exist is no obstacle.
        """
        folders = [folder for hop in link_hops(path) for folder in reversed(hop.parents)]
        for place, bits in [*((folder, os.X_OK) for folder in folders), (path, wanted)]:
            if place.exists() and not self._may(place.stat(), bits):
                return place
        return None

    def _may(self, status: os.stat_result, wanted: int) -> bool:
        shift = 6 if status.st_uid == self.uid else 3 if status.st_gid in self.gids else 0
        return (status.st_mode >> shift) & wanted == wanted


def link_hops(path: Path) -> list[Path]:
    """The path, and each place that its links lead through: a virtual environment's interpreter has several."""
    hops = [path]
    while hops[-1].is_symlink() and hops[-1].exists():
        hops.append(hops[-1].parent.resolve() / hops[-1].readlink())
    return [*hops, *(hop.parent.resolve() / hop.name for hop in hops)]
