"""Holds one series of files to its limits."""

import contextlib
import logging
import math
from collections.abc import Generator, Iterator
from pathlib import Path

from rxstream.errors import UserError
from rxstream.storage.retention.hourly_files import awaits_locating
from rxstream.storage.retention.series import SECONDS_PER_DAY, FileSeries, StoredFile
from rxstream.timebase import SECONDS_PER_HOUR

logger = logging.getLogger(__name__)

#: What HDF5 and our readers raise for a file that is damaged, or not what its name says.
_UNREADABLE = (OSError, UserError, KeyError, ValueError, TypeError, RuntimeError)


class Pruner:
    """``problem`` says why the last pass left the series over a limit, if the operator can cure that.

    A file that is due but stays counts as gone, so that no newer file is deleted in its place. ``locate_hours`` is
    for Level 1: in how many of the newest stored hours ``locate`` looks for what it has missed.
    """

    def __init__(self, series: FileSeries, locate_hours: int = 0) -> None:
        self.series = series
        self.problem: str | None = None
        self._locate_hours = locate_hours
        self._problems: list[str] = []
        #: What has been found of each file, so that a pass opens only those that are new to it.
        self._ours: set[StoredFile] = set()
        self._passed_over: set[StoredFile] = set()

    def steps(self, locked_s: float | None, present_s: float | None) -> Iterator[None]:
        """One pass. Each step lists a folder tree, or opens or deletes one file.

        The two times are those of ``LockedTime``. Without them, only the size limit deletes.
        """
        self._problems = []
        max_days = self.series.max_days
        oldest_s = locked_s - max_days * SECONDS_PER_DAY if locked_s is not None and max_days else -math.inf
        files = yield from self._list(math.inf if self.series.max_gb else oldest_s)
        future_s = math.inf if present_s is None else present_s + SECONDS_PER_HOUR
        # Files from the future go first. Otherwise they would never be the oldest, and would crowd out true data.
        files.sort(key=lambda file: (file.start_s < future_s, file.start_s, file.path))
        starts = sorted({file.start_s for file in files if file.start_s < future_s})
        due = yield from self._over_size(files, starts[-1] if starts else None)
        due |= {file: "max_days" for file in files if file.stop_s <= oldest_s}
        locating_from_s = self._locating_from_s(starts, locked_s)
        for file, limit in due.items():
            self._delete(file, limit, may_be_located=file.start_s >= locating_from_s)
            yield
        self.problem = next(iter(self._problems), None)

    def _list(self, until_s: float) -> Generator[None, None, list[StoredFile]]:
        files: list[StoredFile] = []
        for folder in self.series.folders():
            if link := self._symbolic_link_to(folder):
                self._problems.append(
                    f"{link} is a symbolic link, so no limit deletes anything there; mount the disk in its place"
                )
                continue
            try:
                files += self.series.files_in(folder, until_s)
            except OSError as error:
                self._refused(Path(error.filename or folder), "listed", error)
            yield
        self._ours.intersection_update(files)
        self._passed_over.intersection_update(files)
        return files

    def _over_size(self, files: list[StoredFile], newest_s: int | None) -> Generator[None, None, dict[StoredFile, str]]:
        """The first of the files, as many as must go. The newest stay, since they may still be growing."""
        most_bytes = 1e9 * (self.series.max_gb or math.inf)
        if sum(file.size_bytes for file in files) <= most_bytes:
            return {}
        for file in [file for file in files if file not in self._ours]:
            self._is_ours(file)
            yield
        ours, due = [file for file in files if file in self._ours], {}
        excess_bytes = sum(file.size_bytes for file in ours) - most_bytes
        for file in ours:
            if excess_bytes > 0 and file.start_s != newest_s:
                due[file] = "max_gb"
                excess_bytes -= file.size_bytes
        return due

    def _locating_from_s(self, starts: list[int], locked_s: float | None) -> float:
        """The first hour that ``locate`` would still take, and whose Level 2 would then not be too old to keep."""
        first_s = min(starts[::-1][: self._locate_hours], default=math.inf)
        if locked_s is not None and (days := self.series.site.retention.level2_max_days):
            return max(first_s, locked_s - days * SECONDS_PER_DAY - SECONDS_PER_HOUR)
        return first_s

    def _is_ours(self, file: StoredFile) -> bool:
        """Opens the file."""
        try:
            reason = None if self.series.is_ours(file) else "this site did not make it under that name"
        except _UNREADABLE as error:
            reason = f"it cannot be read ({error})"
        if reason:
            self._pass_over(file, reason)
        else:
            self._ours.add(file)
        return not reason

    def _pass_over(self, file: StoredFile, reason: str) -> None:
        if file not in self._passed_over and file.path.exists():
            logger.warning("no limit will delete %s, since %s", file.path, reason)
        self._passed_over.add(file)

    def _delete(self, file: StoredFile, limit: str, may_be_located: bool) -> None:
        setting = f"{self.series.key}_{limit}"
        try:
            # A long pass may have listed the file minutes ago, so its way and its content are looked at afresh.
            if self._symbolic_link_to(file.path) or self.series.must_stay(file) or not self._is_ours(file):
                return
            if may_be_located and awaits_locating(self.series.site, file):
                self._problems.append(
                    f"Level 1 is over retention.{setting}, since {file.path.name} is not located yet; "
                    "check that locate runs and keeps up, or raise the limit"
                )
                return
        except _UNREADABLE as error:
            self._pass_over(file, f"it cannot be checked ({error})")
            return
        try:
            file.path.unlink()
        except FileNotFoundError:
            # Every daemon of a host prunes the logs.
            return
        except OSError as error:
            self._refused(file.path, "deleted", error)
            return
        value = getattr(self.series, limit)
        logger.info("deleted %s (%d bytes), by retention.%s = %g", file.path, file.size_bytes, setting, value)
        if file.path.parent not in self.series.folders():
            with contextlib.suppress(OSError):
                file.path.parent.rmdir()

    def _refused(self, path: Path, action: str, error: OSError) -> None:
        self._problems.append(
            f"{path} cannot be {action} ({error.strerror}), so its limit in [retention] is not kept; "
            "give the daemons' user the right to change that folder, or move it away"
        )

    def _symbolic_link_to(self, path: Path) -> Path | None:
        """The first symbolic link on the way from the output folder to the path, if there is one."""
        output = self.series.site.output.directory
        return next(
            (part for part in (*path.parents[::-1], path) if output in part.parents and part.is_symlink()), None
        )
