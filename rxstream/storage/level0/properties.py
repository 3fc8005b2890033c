"""The properties of a Digital RF channel, from its properties file, or else from the copy in each file of samples."""

import dataclasses
import itertools
import math
import os
from collections.abc import Callable, Iterable
from fractions import Fraction
from pathlib import Path

import h5py

from rxstream.storage.level0.hdf5_file import MOST_SUBCHANNELS, DamagedFile, open_file, read_attribute

PROPERTIES = "drf_properties.h5"
#: Its name before Digital RF 2.5, which Digital Metadata used too.
OLD_PROPERTIES = "metadata.h5"
_INTEGER_CLASS = 0
_MOST_COPIES_TRIED = 20


@dataclasses.dataclass(frozen=True)
class Properties:
    sample_rate_hz: Fraction
    subfolder_s: int
    file_ms: int
    subchannels: int
    is_complex: bool
    is_continuous: bool
    is_integer: bool
    #: Of I, or of Q.
    part_bytes: int

    def first_sample(self, time_ms: int) -> int:
        """The first sample at or after a Unix time."""
        return math.ceil(time_ms * self.sample_rate_hz / 1000)


def properties_path(folder: Path) -> Path:
    is_old = os.path.lexists(folder / OLD_PROPERTIES) and not os.path.lexists(folder / PROPERTIES)
    return folder / (OLD_PROPERTIES if is_old else PROPERTIES)


def read_properties(folder: Path) -> Properties:
    """What the properties file says."""
    with open_file(properties_path(folder), "restore it") as file:
        return _from_attributes(file.id)


def recover_properties(folder: Path, data_files: Iterable[Path], on_damage: Callable[[str], None]) -> Properties:
    """What a properties file with a checksum says, or else the first two files that agree."""
    path, stated = properties_path(folder), None
    try:
        with open_file(path, "restore it") as file:
            stated = _from_attributes(file.id)
            if file.is_verified:
                return stated
    except DamagedFile:
        if (found := _confirmed([], data_files)) is None:
            raise
    else:
        found = _confirmed([stated], data_files) or stated
    if found != stated:
        on_damage(f"{path}: is damaged, so the copy in the files of samples is used, and nothing is lost; restore it")
    return found


def _confirmed(seen: list[Properties], data_files: Iterable[Path]) -> Properties | None:
    """The first copy that matches an earlier one; failing that, one with a checksum, or the first of all."""
    for path in itertools.islice(data_files, _MOST_COPIES_TRIED):
        try:
            with open_file(path) as file:
                copy = _from_attributes(h5py.h5d.open(file.id, b"rf_data"))
        except DamagedFile:
            # Named when its samples are read.
            continue
        if copy in seen:
            return copy
        seen.insert(0 if file.is_verified else len(seen), copy)
    return seen[0] if seen else None


def read_rate_hz(owner: h5py.h5g.GroupID | h5py.h5d.DatasetID) -> Fraction:
    """The sample rate, under any of the names that Digital RF and Digital Metadata have given it."""
    numerator, denominator = (
        read_attribute(owner, f"sample_rate_{part}", f"samples_per_second_{part}")
        for part in ("numerator", "denominator")
    )
    if numerator and denominator:
        rate_hz = Fraction(int(numerator), int(denominator))
    else:
        rate_hz = Fraction(read_attribute(owner, "samples_per_second") or 0).limit_denominator()
    if rate_hz <= 0:
        raise ValueError("the sample rate is missing or zero")
    return rate_hz


def _from_attributes(owner: h5py.h5g.GroupID | h5py.h5d.DatasetID) -> Properties:
    def number(name: str, least: int, most: int = 2**40) -> int:
        value = read_attribute(owner, name)
        if value is None or not least <= value <= most:
            raise ValueError(f"{name} is {'missing' if value is None else 'impossible'}")
        return int(value)

    return Properties(
        sample_rate_hz=read_rate_hz(owner),
        subfolder_s=number("subdir_cadence_secs", 1),
        file_ms=number("file_cadence_millisecs", 1),
        subchannels=number("num_subchannels", 1, MOST_SUBCHANNELS),
        is_complex=bool(number("is_complex", 0)),
        is_continuous=bool(read_attribute(owner, "is_continuous")),
        is_integer=number("H5Tget_class", 0) == _INTEGER_CLASS,
        part_bytes=number("H5Tget_size", 1),
    )
