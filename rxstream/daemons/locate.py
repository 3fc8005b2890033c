"""The locating daemon: image and geolocate Level 1; store and publish Level 2.

If it falls behind, its queue overflows and the decoder never notices. What it missed it takes from Level 1 later.
"""

import math
import time

from rxstream.config import Site
from rxstream.daemons.catch_up import Level1Backlog, warn_of_what_is_left
from rxstream.daemons.daemon import Daemon
from rxstream.daemons.storing import Storing
from rxstream.processes import release_memory
from rxstream.products import Cells, Echoes
from rxstream.products.faults import antenna_words
from rxstream.stages import LocateStage
from rxstream.storage.drift import DriftVerdict
from rxstream.storage.level2 import LEVEL2
from rxstream.stream.subscriber import INTEGRATION_QUEUE, Subscriber
from rxstream.stream.wire import Message
from rxstream.timebase import SECONDS_PER_HOUR

#: A slip shows only while there is a strong echo, so its alarm outlasts the last sighting.
_SLIP_ALARM_S = 300
#: After a stop, catching up goes on for this long. The rest waits for the next start.
_LAST_CATCH_UP_S = 10.0
#: A message lost just before the decoder fell silent leaves no jump in the sequence to show it.
_SILENCE_S = 5.0
#: A decoder that has caught up on nothing for this long has finished.
_CATCH_UP_PAUSE_S = 60.0
_DRIFT_INTERVAL_S = 2.0
_NO_INPUT = (
    "no Level 1 is arriving; see the decode daemon's alarms, "
    "and if it has none, check stream.endpoints and the stream keys"
)


def run_locate(site: Site) -> None:
    with (
        Daemon(site, "locate", 2 * INTEGRATION_QUEUE) as daemon,
        Storing(LEVEL2, site, daemon) as storing,
    ):
        _LocateLoop(site, daemon, storing).run()


class _LocateLoop:
    def __init__(self, site: Site, daemon: Daemon, storing: Storing[Echoes]) -> None:
        self._site, self._daemon, self._storing, self._archive = site, daemon, storing, storing.archive
        self._stage, self._backlog = LocateStage(site), Level1Backlog(site, storing.archive.store)
        self._live_hour = self._antennas_used = 0
        self._hours_at_start: list[int] = []
        self._decoder_run = ""
        #: The hour of the last integration that the decoder caught up on, and when that came.
        self._late_hour = (0, -math.inf)
        self._drift_read_at_s = -math.inf

    def run(self) -> None:
        site, daemon, backlog = self._site, self._daemon, self._backlog
        self._stage.warm_up()
        # The decoder may wait this long for a radio, and then needs time for the work.
        usual_silence_s = site.integration_seconds + site.stream.patience_seconds + 2
        with Subscriber(site, "level1", self._make_up_for_loss) as subscriber:
            self._hours_at_start = backlog.look_back()
            daemon.ready()
            silent_from_s, alarm_from_s = math.inf, time.monotonic() + usual_silence_s
            for messages in daemon.batches(subscriber, lambda: 0 if self._may_catch_up else 0.1, loss_is_alarm=False):
                for message in messages:
                    self._take(message)
                    silent_from_s = time.monotonic() + _SILENCE_S + site.integration_seconds
                    alarm_from_s = time.monotonic() + usual_silence_s
                is_silent = time.monotonic() > alarm_from_s and not daemon.stopping
                daemon.alarm_of_silence("input", _NO_INPUT if is_silent else None)
                if not messages and time.monotonic() > silent_from_s:
                    silent_from_s = math.inf
                    self._look_back()
                if not messages:
                    self._catch_up()
                if self._storing.has_recovered():
                    backlog.look_back()
                self._storing.show()
                self._archive.finish_all_but(self._live_hour, *backlog.hours, *self._hours_of_late_messages())
                daemon.readings["backlog"] = len(backlog)
                warn_of_what_is_left(daemon, backlog.problems)
                self._show_drift()
        self._look_back()
        deadline_s = time.monotonic() + _LAST_CATCH_UP_S
        while self._may_catch_up and time.monotonic() < deadline_s:
            self._catch_up()

    @property
    def _may_catch_up(self) -> bool:
        return bool(self._backlog) and self._storing.may_catch_up

    def _hours_of_late_messages(self) -> list[int]:
        """The hour that the decoder is catching up on stays a journal, or it would be built anew for each message."""
        hour, heard_at_s = self._late_hour
        return [hour] if time.monotonic() - heard_at_s < _CATCH_UP_PAUSE_S else []

    def _show_drift(self) -> None:
        if time.monotonic() - self._drift_read_at_s > _DRIFT_INTERVAL_S:
            self._drift_read_at_s, verdict = time.monotonic(), DriftVerdict.read(self._site.output.directory)
            self._daemon.alarm("drift", verdict.alarm(self._site, time.time()))
            self._daemon.warn("drift", verdict.warning(time.time()))

    def _look_back(self) -> list[int]:
        return self._backlog.look_back(min([self._live_hour, *self._hours_of_late_messages()]) - SECONDS_PER_HOUR)

    def _take(self, message: Message) -> None:
        cells = message.body
        hour = self._archive.store.hour_of(cells.start_sample)
        if message.run != self._decoder_run:
            self._decoder_run = message.run
            self._backlog.look_back(min(hour, self._live_hour or hour) - SECONDS_PER_HOUR)
        self._backlog.done(cells.start_sample)
        if message.caught_up:
            self._locate(cells, is_live=False)
            self._late_hour = (hour, time.monotonic())
        else:
            self._follow_hour(hour)
            self._locate_live(cells)

    def _make_up_for_loss(self, _sender: str) -> None:
        if self._live_hour not in self._look_back():
            self._daemon.alarm_for(
                "lost_messages",
                "Level 1 was lost on the way, and this host has no files to take it from; "
                "check the host's load and the network, and run rxstream image on that time",
            )

    def _follow_hour(self, hour: int) -> None:
        """Hours stamped in the future may have crowded the true ones out of the look back at the start."""
        if self._hours_at_start and hour < self._hours_at_start[-1]:
            self._backlog.look_back(until_hour=hour)
        self._hours_at_start, self._live_hour = [], hour

    def _catch_up(self) -> None:
        if self._may_catch_up and (cells := self._backlog.pop()) is not None:
            self._locate(cells, is_live=False)
            self._daemon.counters["caught_up"] += 1

    def _locate_live(self, cells: Cells) -> None:
        echoes, daemon = self._locate(cells, is_live=True), self._daemon
        daemon.readings["sample"] = cells.start_sample + self._site.integration_samples
        self._storing.housekeeping.see(daemon.readings["sample"], cells.timing_quality)
        is_dated = self._site.calibration.measured_at or echoes.calibration_from
        unverified = is_dated and cells.radio_opened_at and not echoes.calibration_verified
        text = "a radio was opened after the last calibration, so its phase may have changed; calibrate again"
        daemon.warn("calibration", text if unverified else None)

    def _locate(self, cells: Cells, is_live: bool) -> Echoes:
        daemon, site = self._daemon, self._site
        echoes, faults = self._stage.run(cells)
        if echoes.antennas_used != self._antennas_used:
            # Another set of antennas has just had its templates built, and an earlier set's dropped.
            self._antennas_used = echoes.antennas_used
            release_memory()
        self._storing.add(echoes, is_live)
        daemon.publisher.publish("level2", echoes, caught_up=not is_live)
        daemon.counters.update(integrations=1, rows=len(echoes))
        self._storing.fault_log.add(faults, cells.start_sample + site.integration_samples)
        daemon.readings["recent_faults"] = list(self._storing.fault_log.recent)
        for fault in faults:
            text = f"{antenna_words(fault.antennas)} slipped in phase ({fault.detail}); calibrate again"
            daemon.alarm_for("phase", text, _SLIP_ALARM_S)
        return echoes
