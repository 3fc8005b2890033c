"""Where a command's picture goes."""

import itertools
import logging
from pathlib import Path

from matplotlib.figure import Figure

logger = logging.getLogger(__name__)


def save_figure(figure: Figure, path: Path | None, default_stem: str) -> Path | None:
    """Save it where the user said, or else under a free name in the working folder, if that can be written."""
    if path is not None:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=120)
        return path
    names = (Path(f"{default_stem}{f'-{number}' if number > 1 else ''}.png") for number in itertools.count(1))
    path = next(name for name in names if not name.exists())
    try:
        figure.savefig(path, dpi=120)
    except OSError as error:
        logger.warning("%s: %s; the picture is not saved", path, error.strerror)
        return None
    return path
