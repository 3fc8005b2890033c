import pytest
from matplotlib.figure import Figure


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def undrawn(monkeypatch):
    """Rendering takes most of a command's time, and test_pictures.py does it for each."""
    monkeypatch.setattr(Figure, "savefig", lambda *arguments, **options: None)
