"""The IQ of all radios, for the two daemons that take it."""

from rxstream.config import Site
from rxstream.products import GapCause
from rxstream.stream.subscriber import Subscriber
from rxstream.stream.wire import Message

_WORDS = {cause.value: cause.words for cause in GapCause if cause}


class BlockSubscriber(Subscriber):
    """Knows, for each block that it has just given, why samples may be missing before it."""

    def __init__(self, site: Site) -> None:
        self._lossy: set[str] = set()
        super().__init__(site, "iq", self._lossy.add)

    def gap_cause(self, message: Message) -> str:
        """Ask once for each message."""
        if message.sender in self._lossy:
            self._lossy.remove(message.sender)
            return "blocks lost in transit"
        return _WORDS.get(message.body.gap_cause, "")
