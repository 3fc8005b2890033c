"""Notices that the transmitter has gone off, from the direct signal and the echoes in each integration."""

import contextlib
import math

import numpy as np

from rxstream.config import Site
from rxstream.daemons.daemon import Daemon
from rxstream.geo.link import Link
from rxstream.products import Cells
from rxstream.stages import DIRECT_SIGNAL_ROOM_CHIPS

#: Its presence in the output folder carries "the direct signal is heard here" through a restart.
MARKER = ".direct-signal"
#: A direct signal counts as heard once it has stood this far above the threshold for so long. A weaker one fades out.
_CLEAR_DB, _STEADY_S = 6.0, 5.0
_GONE_S = 3.0
#: Noise alone gives an occasional cell, but never one this far above the threshold.
_ECHO_DB = 3.0
#: After this many integrations with echoes and no direct signal, it is the path that has changed.
_ECHOES_WITHOUT_DIRECT = 60


class TransmitterWatch:
    """An alarm where the direct signal was heard and has gone; elsewhere, a warning after a long time with no echo.

    Time is counted in decoded integrations, so an outage of the radios is not taken for one of the transmitter.
    """

    def __init__(self, site: Site, daemon: Daemon) -> None:
        self._site, self._daemon, self._link = site, daemon, Link(site)
        self._marker, self._identity = site.output.directory / MARKER, site.fingerprint("radar", "transmitter")
        self._expects_direct = self._is_marked = False
        with contextlib.suppress(OSError, ValueError):
            self._expects_direct = self._is_marked = self._marker.read_text() == self._identity
        self._clear_s = self._silent_s = 0.0
        self._echoes_without_direct = 0

    def see(self, cells: Cells, may_write: bool = True) -> None:
        """Call for each live integration. ``may_write`` is false while the output folder's disk is in trouble."""
        site, seconds = self._site, self._site.integration_seconds
        direct_db, echo_db = self._strongest_over_threshold_db(cells)
        has_direct, has_echo = direct_db > -math.inf, echo_db >= _ECHO_DB
        self._clear_s = self._clear_s + seconds if direct_db >= _CLEAR_DB else 0
        self._silent_s = 0 if has_direct or has_echo else self._silent_s + seconds
        self._echoes_without_direct = 0 if has_direct else self._echoes_without_direct + has_echo
        if self._clear_s >= _STEADY_S:
            self._expects_direct = True
        elif self._echoes_without_direct >= _ECHOES_WITHOUT_DIRECT:
            self._expects_direct = False
        is_off = self._expects_direct and self._silent_s >= _GONE_S
        is_quiet = not self._expects_direct and 0 < 60 * site.alarms.no_echo_minutes <= self._silent_s
        cure = f"check that {site.transmitter.name} is on the air with this site's code and frequency"
        gone = f"the transmitter's direct signal has been gone for {self._silent_s:.0f} s, and no echo is heard; {cure}"
        quiet = f"no echo has been heard for {self._silent_s / 60:.0f} minutes; {cure}, or raise alarms.no_echo_minutes"
        self._daemon.alarm("transmitter", gone if is_off else None)
        self._daemon.warn("no_echo", quiet if is_quiet else None)
        if may_write and self._is_marked != self._expects_direct:
            self._mark()

    def _strongest_over_threshold_db(self, cells: Cells) -> tuple[float, float]:
        """Of the direct signal and of any echo; minus infinity where there is no such cell."""
        is_near = np.abs(self._link.beyond_direct(cells)) <= DIRECT_SIGNAL_ROOM_CHIPS
        is_sound = 10 ** (cells.snr_db / 10) > cells.doubtful_snr
        over_db = cells.snr_db - cells.snr_threshold_db
        return over_db[is_near].max(initial=-math.inf), over_db[~is_near & is_sound].max(initial=-math.inf)

    def _mark(self) -> None:
        with contextlib.suppress(OSError):
            if self._expects_direct:
                self._marker.write_text(self._identity)
            else:
                self._marker.unlink(missing_ok=True)
            self._is_marked = self._expects_direct
