"""Finds SigMF recordings as they are stored: side by side in a folder, listed in a collection, or in an archive."""

import hashlib
import json
import tarfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from rxstream.config.textfile import MAX_TEXT_BYTES, read_text
from rxstream.errors import UserError

META_SUFFIX, DATA_SUFFIX = ".sigmf-meta", ".sigmf-data"
_COLLECTION_SUFFIX, _ARCHIVE_SUFFIX = ".sigmf-collection", ".sigmf"
_COMPRESSED_SUFFIXES = (".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_HASH_STEP_BYTES = 2**22


class Extent(NamedTuple):
    """Where the bytes of a file lie: in that file, or within an archive."""

    path: Path
    offset: int
    size: int

    def read(self, start: int, count: int) -> bytes:
        with self.path.open("rb") as file:
            file.seek(self.offset + start)
            return file.read(min(count, self.size - start))

    def sha512(self) -> str:
        digest = hashlib.sha512()
        for start in range(0, self.size, _HASH_STEP_BYTES):
            digest.update(self.read(start, _HASH_STEP_BYTES))
        return digest.hexdigest()


#: Finds a file by its path, which for a member of an archive goes on from the path of the archive.
Locator = Callable[[Path], Extent | None]


def on_disk(path: Path) -> Extent | None:
    return Extent(path, 0, path.stat().st_size) if path.is_file() else None


def read_json(path: Path, locate: Locator) -> Any:
    """Raises ``ValueError`` if the file is not JSON."""
    extent = locate(path)
    return json.loads(extent.read(0, MAX_TEXT_BYTES) if extent and extent.path != path else read_text(path))


class Found(NamedTuple):
    """The metadata file of each recording. ``is_ordered`` if a collection has given their order."""

    paths: list[Path]
    locate: Locator = on_disk
    is_ordered: bool = False


def find_sigmf(path: Path) -> Found:
    """``path`` is either file of a recording, a collection, an archive or a folder."""
    if path.name.endswith(_COMPRESSED_SUFFIXES):
        raise UserError(f"{path}: is a compressed archive, which cannot be read in pieces; unpack it")
    if path.is_dir():
        return _among(sorted(file for file in path.glob("*.sigmf-*") if not file.name.startswith(".")), on_disk)
    if path.suffix in (META_SUFFIX, DATA_SUFFIX):
        return Found([path.with_suffix(META_SUFFIX)])
    if path.suffix == _COLLECTION_SUFFIX:
        return _collected(path, list(path.parent.glob(f"*{META_SUFFIX}")), on_disk)
    if path.suffix == _ARCHIVE_SUFFIX:
        members = _members(path)
        names = [file.name for file in members if file.suffix == META_SUFFIX]
        if len(set(names)) < len(names):
            raise UserError(f"{path}: holds recordings of the same name; unpack it, and give one folder")
        return _among(list(members), members.get)
    return Found([])


def _among(files: list[Path], locate: Locator) -> Found:
    metadata = [file for file in files if file.suffix == META_SUFFIX]
    collections = [file for file in files if file.suffix == _COLLECTION_SUFFIX]
    if len(collections) > 1:
        raise UserError(f"{collections[0].parent}: holds several SigMF collections; give one of them")
    return _collected(collections[0], metadata, locate) if collections else Found(metadata, locate)


def _members(archive: Path) -> dict[Path, Extent]:
    try:
        with tarfile.open(archive, "r:") as tar:
            return {
                archive / member.name.lstrip("/"): Extent(archive, member.offset_data, member.size)
                for member in tar
                if member.isfile() and not member.issparse() and not Path(member.name).name.startswith(".")
            }
    except (tarfile.TarError, OSError) as error:
        raise UserError(
            f"{archive}: is not a whole, uncompressed tar archive ({error}); unpack or restore it"
        ) from None


def _collected(collection: Path, metadata: list[Path], locate: Locator) -> Found:
    by_name, paths = {file.stem: file for file in metadata}, []
    try:
        for stream in read_json(collection, locate)["collection"]["core:streams"]:
            name, sha512 = (stream["name"], stream.get("hash")) if isinstance(stream, dict) else stream
            path = by_name.get(Path(name).name.removesuffix(META_SUFFIX))
            if path is None or (extent := locate(path)) is None:
                raise ValueError(f"core:streams names {name!r:.80}, which has no {META_SUFFIX} file here")
            if sha512 and sha512.lower() != extent.sha512():
                raise ValueError(f"{path.name} has changed since its hash in core:streams was made")
            paths.append(path)
    except (KeyError, ValueError, TypeError, AttributeError, RecursionError) as error:
        problem = f"{error} is missing" if isinstance(error, KeyError) else error
        raise UserError(f"{collection}: {problem}; correct or remove the collection") from None
    return Found(paths, locate, is_ordered=True)
