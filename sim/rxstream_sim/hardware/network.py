"""The cable to a simulated radio, and what UHD's calls do when it loses their packets."""

import random

from rxstream_sim.hardware.rack import Rack

#: What UHD asks the kernel for on 1 GbE, unless its arguments say otherwise.
DEFAULT_BUFFER_BYTES = 2_453_333
#: Stands for the kernel's limit on that buffer.
HOST_BUFFER_S = 10
_SAMPLE_BYTES = 4
_REPLY_TIMEOUT_S = 1
_FIRMWARE_TRIES = 3
_OUTAGES = ("link_down", "reboot")


class Network:
    """One opening's link. The firmware has the time and the sensors, and the FPGA's control port the streams."""

    def __init__(self, rack: Rack, buffer_bytes: float = DEFAULT_BUFFER_BYTES) -> None:
        self._rack, self._opened_tick = rack, rack.now_tick()
        self._buffer_bytes = buffer_bytes
        #: The radio counts lost samples as unread. Once they would fill the host's buffer, it sends no more.
        self.is_blocked = False
        self._random = random.Random(self._opened_tick)
        self._asked_at_tick = dict.fromkeys(("firmware", "control port"), self._opened_tick)

    @property
    def is_sound(self) -> bool:
        return not self._rack.faults(*_OUTAGES, "lossy_link", "control_loss")

    def buffer_ticks(self, decimation: int) -> int:
        """How long the radio can send before the host must have read something."""
        return min(int(self._buffer_bytes) // _SAMPLE_BYTES * decimation, HOST_BUFFER_S * self._rack.tick_rate_hz)

    def is_down(self, tick: int) -> bool:
        return any(self._rack.active(kind, tick) for kind in _OUTAGES)

    def loses(self, tick: int) -> bool:
        """Whether a packet that is sent at this true time fails to arrive."""
        lossy = self._rack.active("lossy_link", tick)
        return self.is_down(tick) or (lossy is not None and self._random.random() < lossy.amount)

    def has_rebooted(self, tick: int) -> bool:
        """Whether the radio has forgotten this opening by this true time."""
        return self._rack.began("reboot", self._opened_tick, tick)

    def ask_firmware(self, registers: int = 1) -> None:
        """Wait as UHD does, which tries each register three times and then raises."""
        if self.is_sound:
            return
        self._wait_for_claim()
        for _ in range(registers):
            for _ in range(_FIRMWARE_TRIES):
                if self._arrives("firmware") and not self.loses(self._rack.now_tick()):
                    break
                self._rack.clock.sleep(_REPLY_TIMEOUT_S)
            else:
                raise RuntimeError(
                    f"EnvironmentError: IOError: {self._rack.radio.address}: x300 fw communication failure #3\n"
                    "EnvironmentError: IOError: x300 fw peek32 - reply timed out"
                )

    def ask_control_port(self) -> None:
        """Wait as UHD does, which never tries again."""
        if not self.tell_control_port() or self.loses(self._rack.now_tick()):
            self._rack.clock.sleep(_REPLY_TIMEOUT_S)
            raise RuntimeError("RfnocError: OpTimeout: Control operation timed out waiting for ACK")

    def tell_control_port(self) -> bool:
        """Whether a command arrives. UHD neither waits for it nor raises."""
        return self._arrives("control port") and not self.has_rebooted(self._rack.now_tick())

    def _arrives(self, path: str) -> bool:
        since_tick, now_tick = self._asked_at_tick[path], self._rack.now_tick()
        self._asked_at_tick[path] = now_tick
        return not (self._rack.began("control_loss", since_tick, now_tick) or self.loses(now_tick))

    def _wait_for_claim(self) -> None:
        """UHD renews its claim each second, and other requests wait while it does. It gives up for good, too."""
        rack, second = self._rack, self._rack.tick_rate_hz
        while True:
            now_tick = rack.now_tick()
            renewed_tick = now_tick - (now_tick - self._opened_tick) % second
            if not self.is_down(renewed_tick) or self.is_down(renewed_tick - _FIRMWARE_TRIES * second):
                return
            rack.clock.sleep((renewed_tick + second - now_tick) / second + 1e-6)
