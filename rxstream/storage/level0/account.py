"""Keeps one antenna's lines in the recorder's fault log equal to what its files lack."""

from dataclasses import dataclass, field

from rxstream.products import Fault
from rxstream.storage.level0.channel_folder import ChannelFolder, Span
from rxstream.storage.level0.loss_log import NOT_RECORDED, LossLog, span_of, without

#: The detail of the gap between where recording stopped and files with later stamps. Recording may yet fill it.
_NOT_REACHED = "later files are stamped ahead"


@dataclass
class Checkpoint:
    """Where an account stood, and what has been added to the log and taken from it since."""

    next_sample: int | None
    added: list[Span] = field(default_factory=list)
    taken_back: list[Fault] = field(default_factory=list)


class Account:
    """Every sample before ``next_sample`` is in a file or in the log. Methods that read the disk raise ``OSError``."""

    def __init__(self, antenna: int, folder: ChannelFolder, log: LossLog) -> None:
        self.next_sample: int | None = None
        self.folder = folder
        self.checkpoint: Checkpoint | None = None
        self._antenna, self._log = antenna, log
        #: The logged losses that the stream may yet meet.
        self._logged: list[Fault] = []
        self._logged_from_sample = 0

    def start_at(self, sample: int, logged_from_sample: int) -> None:
        """Go on from this sample. No logged loss that matters starts before ``logged_from_sample``."""
        self._logged = self._log.losses_of(self._antenna, logged_from_sample)
        self._take_back(
            [fault for fault in self._logged if (fault.start_sample, fault.detail) == (sample, _NOT_REACHED)]
        )
        self.next_sample = self._logged_from_sample = sample

    def reach(self, start_sample: int) -> None:
        """Prepare for samples from here on, which may lie before those that came last."""
        if self.next_sample is not None and start_sample >= self.next_sample:
            return
        self.leave()
        earlier = next(self.folder.seconds_before(start_sample // self.folder.sample_rate_hz), None)
        if earlier is None:
            self.start_at(start_sample, 0)
        else:
            self.start_at(self.folder.runs_of(earlier)[-1][1], earlier * self.folder.sample_rate_hz)

    def leave(self) -> None:
        """Recording stops here, so log the gap up to the next file, if there is one."""
        if self.next_sample is None or self.next_sample >= self.folder.end_sample:
            return
        for second in self.folder.seconds_from(self.next_sample // self.folder.sample_rate_hz):
            if later := [start for start, stop in self.folder.runs_of(second) if stop > self.next_sample]:
                self.log_missing(self.next_sample, later[0], _NOT_REACHED)
                return

    def advance(self, stop_sample: int, cause: str) -> int:
        """Log what is missing up to this sample, and return how many samples that is."""
        start_sample = stop_sample if self.next_sample is None else self.next_sample
        count = self.log_missing(start_sample, stop_sample, cause)
        self.next_sample = max(start_sample, stop_sample)
        return count

    def cover(self, start_sample: int, stop_sample: int) -> None:
        """These samples are about to be in a file. A logged loss that they meet is taken back from there on."""
        met = [fault for fault in self._logged if fault.start_sample < stop_sample and start_sample < fault.stop_sample]
        self._take_back(met, start_sample)
        self.next_sample = stop_sample

    def log_missing(self, start_sample: int, stop_sample: int, cause: str) -> int:
        """Log the samples of this range that are neither in a file nor in the log, and return their count."""
        missing = without([(start_sample, stop_sample)], map(span_of, self._logged))
        if missing:
            missing = without(missing, self.folder.recorded(start_sample, stop_sample))
        for start, stop in missing:
            self._logged.append(Fault(start, stop - start, (self._antenna,), NOT_RECORDED, cause))
            self._log.add(self._logged[-1:])
        if self.checkpoint:
            self.checkpoint.added += missing
        return sum(stop - start for start, stop in missing)

    def is_at_end(self, start_sample: int) -> bool:
        """Whether all from ``next_sample`` to this sample is known to be missing, without a look at the disk."""
        return self.next_sample is not None and self.folder.end_sample <= self.next_sample <= start_sample

    def rewind(self, start_sample: int) -> None:
        """Samples from here on may have been covered, and will be in no file after all."""
        if self.next_sample is not None and self._logged_from_sample <= start_sample < self.next_sample:
            self.next_sample = start_sample

    def forget_past(self) -> None:
        """Call when all that was covered is in its file."""
        self._logged_from_sample = self.next_sample or 0
        self._logged = [fault for fault in self._logged if fault.stop_sample > self._logged_from_sample]

    def roll_back(self, checkpoint: Checkpoint) -> None:
        """Put the log as it was, since the files are as they were."""
        if checkpoint.added:
            self._log.take_back(self._antenna, checkpoint.added, min(checkpoint.added)[0])
        self.checkpoint = None
        self._log.add(checkpoint.taken_back)
        self.next_sample, self._logged = None, []
        if checkpoint.next_sample is not None:
            self.start_at(checkpoint.next_sample, checkpoint.next_sample)

    def _take_back(self, faults: list[Fault], from_sample: int = 0) -> None:
        if not faults:
            return
        spans = [(max(fault.start_sample, from_sample), fault.stop_sample) for fault in faults]
        self._log.take_back(self._antenna, spans, min(faults).start_sample)
        self._logged = [
            part for fault in self._logged for span in without([span_of(fault)], spans) if (part := fault.within(*span))
        ]
        if self.checkpoint:
            self.checkpoint.taken_back += [
                Fault(start, stop - start, (self._antenna,), NOT_RECORDED, fault.detail)
                for fault, span in zip(faults, spans, strict=True)
                for start, stop in without([span], self.checkpoint.added)
            ]
