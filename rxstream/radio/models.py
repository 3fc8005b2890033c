"""What must be known of a USRP before it is opened. All else is read from the radio."""

from rxstream.config import Site
from rxstream.config.radios import Radio
from rxstream.errors import UserError

#: Three half-band filters and a CIC filter of 255, in the UHD that allows most.
_MAX_DECIMATION = 8 * 255


def check_radio(site: Site, radio: Radio) -> None:
    """Refuses the mistakes in a radio's settings that show without hardware."""
    field = f"{site.source}: radio[{site.radio.index(radio)}].address"
    if not radio.address:
        raise UserError(f"{field}: is missing; give the IP address of radio {radio.name}")
    if sum(other.address == radio.address for other in site.radio) > 1:
        raise UserError(f"{field}: {radio.address} is given to two radios; give each its own")
    decimation, remainder = divmod(site.acquisition.master_clock_hz, site.sample_rate_hz)
    if remainder or decimation > _MAX_DECIMATION:
        raise UserError(
            f"{site.source}: radar.sample_rate_hz: an X300 cannot make {site.sample_rate_hz} S/s; it must be "
            f"acquisition.master_clock_hz ({site.acquisition.master_clock_hz}) over a whole number up to about 1000"
        )
