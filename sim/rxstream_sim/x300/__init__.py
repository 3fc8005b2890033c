"""X300s simulated at their Ethernet ports, so that the real UHD can open them. See docs/rehearsal.md.

``device.Device`` is one radio, and knows no sockets. ``rehearsal.Rehearsal`` serves all of a site's.
"""
