"""What the readers of one Level 1, Level 2 or beacon file have in common."""

import abc
import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import ClassVar

import h5py
import numpy as np

from rxstream.config import Site
from rxstream.config.stored import stored_site
from rxstream.errors import UserError
from rxstream.storage.attributes import as_text, root_attributes
from rxstream.storage.checked_datasets import HDF5_ERRORS, MissingFilter, read_columns
from rxstream.storage.icebear_level1 import MAX_DATASET_BYTES, read_dataset
from rxstream.storage.metadata import Unreadable, crc32_of, open_hdf5
from rxstream.storage.overlap import Holding, Origin, Selection


class StoredFile(contextlib.AbstractContextManager):
    """An open file. Whatever is wrong with the whole of it comes out as an ``Unreadable`` that names it.

    Only the integrations of ``selection`` are read. Damaged records are left out, and one line tells of them when the
    file is closed: it goes to ``report``, or else is raised. ``hdf5`` stands in for the file of an unfinished hour.
    """

    #: What messages call such a file.
    kind: ClassVar[str]

    def __init__(
        self,
        path: Path,
        selection: Selection | None = None,
        report: Callable[[str], None] | None = None,
        hdf5: h5py.File | None = None,
    ) -> None:
        self.path, self.selection, self._report = path, selection or Selection(), report
        self._damage: dict[str, None] = {}
        self.hdf5 = open_hdf5(path) if hdf5 is None else hdf5
        try:
            with self.explained("the root"):
                self.attributes = root_attributes(self.hdf5)
                self._read_header()
            if self._damage and not report:
                raise Unreadable(self._damage_line())
        except BaseException:
            self.hdf5.close()
            raise
        own_crc32 = crc32_of(self.attributes.get("site", ""))
        if report and self.attributes.get("site_crc32", own_crc32) != own_crc32:
            report(
                f"{path}: the attribute site fails its checksum, so its numbers may be wrong; "
                "restore the file, or delete the attribute site_crc32 if site was edited on purpose"
            )

    def __exit__(self, failure: object, *_details: object) -> None:
        self.hdf5.close()
        if self._damage and self._report:
            self._report(self._damage_line())
        elif self._damage and failure is None:
            raise Unreadable(self._damage_line())

    def note_damage(self, record: str) -> None:
        """Remember a record that was left out. An empty text means none."""
        if record:
            self._damage[record] = None

    def stored_site(self) -> Site | None:
        """The site description of one of our own files."""
        try:
            return stored_site(self.attributes["site"], self.path) if "site" in self.attributes else None
        except UserError as error:
            raise Unreadable(str(error)) from None

    def setting(self, name: str) -> np.ndarray | None:
        """One of ICEBEAR's site datasets, if the file has it."""
        with self.explained(name):
            return read_dataset(self.hdf5.get("info", self.hdf5), name)

    def holding(self) -> Holding:
        """All that decides which file gives an integration. It takes no notice of ``selection``."""
        with self.explained():
            times_s, length_s = self._times_s()
            created = self.attributes.get("created") or self._date_created()
            times_s = np.unique(times_s[np.isfinite(times_s)])
            return Holding(self.path, self._origin(), times_s, length_s, created, "site" in self.attributes)

    @contextlib.contextmanager
    def explained(self, part: str = "") -> Iterator[None]:
        """Turn what h5py and NumPy raise for a damaged or foreign file into an ``Unreadable``."""
        try:
            yield
        except MissingFilter as error:
            raise Unreadable(f"{self.path}: {error}") from None
        except HDF5_ERRORS as error:
            words = (str(self.path), part, problem_of(error))
            raise Unreadable(f"{': '.join(filter(None, words))}; is it a whole {self.kind} file?") from None

    @abc.abstractmethod
    def _read_header(self) -> None:
        """Check that the file is of this kind, and read what every use of it needs."""

    @abc.abstractmethod
    def _times_s(self) -> tuple[np.ndarray, float]:
        """The start of every integration as Unix time, and the length of one."""

    @abc.abstractmethod
    def _origin(self) -> Origin: ...

    def _damage_line(self) -> str:
        first, *others = self._damage
        more = f", and {len(others)} more" if others else ""
        return f"{self.path}: cannot read {first}{more}, so that is left out; restore the file or make it again"

    def _whole_rows(self, datasets: dict[str, h5py.Dataset]) -> dict[str, np.ndarray]:
        """Datasets with an entry for each integration, without the entries that are damaged in any of them."""
        lengths = set(map(len, datasets.values()))
        if len(lengths) > 1 or any(dataset.nbytes > MAX_DATASET_BYTES for dataset in datasets.values()):
            raise ValueError(f"the lengths of {', '.join(datasets)} differ or are impossible")
        found = read_columns(datasets, range(lengths.pop()))
        self.note_damage(found.problem)
        return found.whole_rows()

    def _date_created(self) -> str:
        date = self.setting("date_created")
        if date is None or date.size != 3 or date.dtype.kind not in "iuf":
            return ""
        return "{:04.0f}-{:02.0f}-{:02.0f}".format(*date.ravel())

    def _link_names(self) -> tuple[str, ...]:
        """An export of one of ICEBEAR's files has these words for the names that it lacked."""
        stand_ins = {"radar_config": "radar", "tx_site_name": "transmitter", "rx_site_name": "receiver"}
        names = {key: "" if (text := self.setting(key)) is None else as_text(text) for key in stand_ins}
        is_ours = "site" in self.attributes
        return tuple(name if is_ours or name != stand_ins[key] else "" for key, name in names.items())


def problem_of(error: Exception) -> str:
    """A ``KeyError`` holds either a bare name, or HDF5's own sentence on why it cannot open an object."""
    if not isinstance(error, KeyError):
        return str(error)
    text = str(error.args[0]) if error.args else ""
    return text if " " in text and "doesn't exist" not in text else f"{error} is missing"
