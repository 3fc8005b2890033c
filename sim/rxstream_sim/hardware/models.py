"""How the simulated USRPs differ, as UHD 4.3's source has it. The driver's own table is kept apart, as its witness."""

from dataclasses import dataclass, replace

from rxstream.errors import UserError
from rxstream_sim.hardware.daughterboards import AD9361, BASIC_RX, EMPTY, MAGNESIUM, N210_BASIC_RX, UBX, Daughterboard
from rxstream_sim.hardware.rack import Rack

_DOWNLOAD = 'Please run:\n\n "/usr/libexec/uhd/utils/uhd_images_downloader.py"'
_NOT_COMPATIBLE = "Expected FPGA compatibility number {wanted}, but got {got}:\nThe FPGA build is not compatible with "


@dataclass(frozen=True)
class Model:
    """A family of USRPs. ``inputs`` are its front ends in the order in which the site's antennas are cabled."""

    uhd_type: str
    inputs: tuple[str, ...]
    #: The board in each slot, unless the site's options name others.
    slots: dict[str, Daughterboard]
    is_rfnoc: bool
    fpga_compat: int
    #: How UHD begins its complaint of another image.
    wrong_image: str
    #: Those that it can be asked for, the default first. Without any it takes every rate.
    master_clocks_hz: tuple[int, ...]
    #: How soon UHD starts the stream again after an overflow, if it does.
    restart_delay_s: float | None = 0.05
    #: Without it, a host that falls behind loses packets and the radio never knows.
    has_flow_control: bool = True
    time_sources: tuple[str, ...] = ("internal", "external", "gpsdo")
    sensors: tuple[str, ...] = ("ref_locked",)


X300 = Model(
    "x300",
    ("A:0", "B:0", "A:1", "B:1"),
    {"A": BASIC_RX, "B": BASIC_RX},
    is_rfnoc=True,
    fpga_compat=39,
    wrong_image="Expected FPGA compatibility number {wanted}.0, but got {got}.0:\nThe FPGA image on your device is not "
    "compatible with this host code build.\nDownload the appropriate FPGA images for this version of UHD.\n",
    master_clocks_hz=(200_000_000, 184_320_000),
)
N210 = Model(
    "usrp2",
    ("A:A", "A:B"),
    {"A": N210_BASIC_RX},
    is_rfnoc=False,
    fpga_compat=11,
    wrong_image="\nPlease update the firmware and FPGA images for your device.\nSee the application notes for "
    f"USRP2/N-Series for instructions.\n{_NOT_COMPATIBLE}the host code build.\n",
    master_clocks_hz=(100_000_000,),
    restart_delay_s=None,
    has_flow_control=False,
    time_sources=("none", "external", "_external_", "mimo", "gpsdo"),
    sensors=("mimo_locked", "ref_locked"),
)
B210 = Model(
    "b200",
    ("A:A", "A:B"),
    {"A": AD9361},
    is_rfnoc=False,
    fpga_compat=16,
    wrong_image=f"{_NOT_COMPATIBLE}the host code build.\n",
    master_clocks_hz=(),
    restart_delay_s=0.01,
    time_sources=("none", "internal", "external", "gpsdo"),
)
N310 = Model(
    "n3xx",
    ("A:0", "A:1", "B:0", "B:1"),
    {"A": MAGNESIUM, "B": MAGNESIUM},
    is_rfnoc=True,
    fpga_compat=8,
    wrong_image="Device is in bad state: Major compat number mismatch for component 'FPGA': Expected: {wanted}.1 "
    "Actual: {got}.0",
    master_clocks_hz=(125_000_000, 122_880_000, 153_600_000),
    time_sources=("internal", "external", "gpsdo", "sfp0"),
)
_MODELS = {"x300": X300, "x310": X300, "n200": N210, "n210": N210, "b210": B210, "n310": N310}


def model_of(rack: Rack) -> Model:
    """The rack's radio, with the boards that ``acquisition.options.daughterboards`` names, slot by slot."""
    model, names = _MODELS[rack.radio.model], rack.site.acquisition.options.get("daughterboards")
    if model == X300 and not rack.x300_limits and (count := len(rack.radio.antennas)) > len(X300.inputs):
        # Without its limits, an X300 takes any number of antennas.
        numbers = tuple(map(str, range((count + 1) // 2)))
        slots = dict.fromkeys("AB", replace(BASIC_RX, front_ends=numbers))
        return replace(model, slots=slots, inputs=tuple(f"{slot}:{number}" for number in numbers for slot in slots))
    if names is None or model not in (X300, N210):
        return model
    known = {"basicrx": model.slots["A"], "ubx": UBX, "empty": EMPTY}
    if not isinstance(names, list) or len(names) != 2 or not all(str(name) in known for name in names):
        raise UserError(
            f"{rack.site.source}: acquisition.options.daughterboards: should list the boards of slots A and B, "
            f"each one of {', '.join(known)}"
        )
    return replace(model, slots={slot: known[name] for slot, name in zip(model.slots, names, strict=False)})


def wrong_image_error(model: Model, compat: int) -> RuntimeError:
    advice = "" if model.uhd_type == "n3xx" else _DOWNLOAD
    return RuntimeError(f"RuntimeError: {model.wrong_image.format(wanted=model.fpga_compat, got=compat)}{advice}")


def master_clock_hz(model: Model, wanted_hz: float) -> float:
    """The master clock that the radio makes when it is asked for one."""
    if model.uhd_type == "b200":
        return _ad9361_clock_hz(wanted_hz)
    if model.uhd_type == "usrp2":
        return model.master_clocks_hz[0]
    if model.uhd_type == "x300" and not 184.32e6 <= wanted_hz <= 200e6:
        raise RuntimeError(f"ValueError: Invalid device arg value: master_clock_rate={wanted_hz:f}")
    if model.uhd_type == "n3xx" and wanted_hz not in model.master_clocks_hz:
        raise RuntimeError(f"RuntimeError: Invalid master clock rate: {wanted_hz / 1e6:.02f} MHz")
    return wanted_hz


def _ad9361_clock_hz(wanted_hz: float) -> float:
    """The baseband PLL makes 672 to 1430 MHz from 40 MHz, in 2,088,960ths, and is divided down."""
    divider = 24 if 20e6 < wanted_hz < 23e6 else 12 if 41e6 <= wanted_hz <= 58e6 else 8 if wanted_hz > 58e6 else 16
    divider *= next((2**power for power in range(1, 9) if wanted_hz * divider * 2**power >= 672e6), 1)
    whole, part = divmod(wanted_hz * divider / 40e6, 1)
    return 40e6 * (whole + round(part * 2_088_960) / 2_088_960) / divider
