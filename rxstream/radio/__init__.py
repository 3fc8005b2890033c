"""Radio drivers. Each is an entry point in the group ``rxstream.radios``: a function of the site and one radio."""

from importlib.metadata import entry_points
from typing import Protocol

from rxstream.config import Site
from rxstream.config.radios import Radio
from rxstream.errors import UserError
from rxstream.products import IqBlock


class Driver(Protocol):
    """One radio, as the acquisition daemon sees it.

    The daemon itself counts and logs the gaps between blocks, and raises an alarm when none come. A driver that has
    more to say keeps a ``rxstream.radio.health.Health`` in an attribute named ``health``.
    """

    def read(self) -> IqBlock | None:
        """The next block, in new memory; or None within about a second, so that the daemon can be stopped."""

    def close(self) -> None: ...


def open_driver(site: Site, radio: Radio) -> Driver:
    drivers = entry_points(group="rxstream.radios")
    name = site.acquisition.driver
    if site.acquisition.uses_uhd and name not in drivers.names:
        name = "x300"
    if name not in drivers.names:
        raise UserError(
            f"{site.source}: acquisition.driver: {name!r} is not installed; "
            f"use one of {', '.join(sorted({*drivers.names, 'usrp'}))}"
        )
    return drivers[name].load()(site, radio)
