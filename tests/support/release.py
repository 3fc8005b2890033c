"""The files that the first release wrote, and what it read from them."""

import json
import shutil
import tarfile

import numpy as np

from tests.support.sites import DATA

RELEASE = DATA / "release-1"
EXPECTED = json.loads((RELEASE / "expected.json").read_text())
#: The folder that the release ran in.
MADE_IN = "/srv/radar"


def unpacked(folder):
    """A copy to work on. Git does not keep the permissions of the secret keys."""
    shutil.copytree(RELEASE / "sites", folder / "sites")
    for secret in folder.glob("sites/keys/*.secret"):
        secret.chmod(0o600)
    with tarfile.open(RELEASE / "data.tar.xz") as archive:
        # Python before 3.11.4 has no filters, and later versions warn without one.
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder)
    return folder


def assert_as_released(arrays, key):
    """Every array that the release recorded under this key is there, with its type and its values."""
    with np.load(RELEASE / "expected.npz") as recorded:
        names = [name for name in recorded.files if name.startswith(f"{key}/")]
        assert names
        for name in names:
            np.testing.assert_array_equal(arrays[name.removeprefix(f"{key}/")], recorded[name], name, strict=True)
