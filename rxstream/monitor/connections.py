"""Bounds the monitor's open connections without ever turning a new one away.

Uvicorn's own limit refuses the newcomer, and it never closes a connection that sends no request or reads no answer.
"""

import asyncio

from uvicorn.protocols.http.h11_impl import H11Protocol


def evicting_protocol(most_connections: int) -> type[asyncio.Protocol]:
    """An HTTP protocol for one server, which makes room by closing the connection that has been idle longest."""
    # An ordered set, with the connection that was last active at its end.
    by_activity: dict[asyncio.Transport, None] = {}

    def note_activity(transport: asyncio.Transport) -> None:
        if transport in by_activity:
            by_activity[transport] = by_activity.pop(transport)

    class EvictingProtocol(H11Protocol):
        def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
            super().connection_made(transport)
            by_activity[transport] = None
            if len(by_activity) > most_connections:
                idlest = next(iter(by_activity))
                del by_activity[idlest]
                # Not close(), which would wait for a frozen viewer to read what is still unsent.
                idlest.abort()

        def connection_lost(self, exc: Exception | None) -> None:
            by_activity.pop(self.transport, None)
            super().connection_lost(exc)

        def data_received(self, data: bytes) -> None:
            note_activity(self.transport)
            super().data_received(data)

        def resume_writing(self) -> None:
            note_activity(self.transport)
            super().resume_writing()

    return EvictingProtocol
