"""The table that says what is removed from the samples before they are decoded."""

from pydantic import Field

from rxstream.config.codes import Code
from rxstream.config.links import MAX_LINKS
from rxstream.config.schema import Table


class Clean(Table):
    """The ``[clean]`` table."""

    enabled: bool = Field(True, description="`false` decodes the samples as they are, as ICEBEAR does")
    offsets: bool = Field(True, description="Subtract DC offsets")
    carriers: bool = Field(True, description="Notch out carriers: steady, drifting or keyed")
    bursts: bool = Field(True, description="Blank sparks and lightning")
    noise_sources: bool = Field(True, description="Null wide-band noise that comes from one direction")
    clutter_steps: int = Field(
        8,
        ge=0,
        le=100,
        description="Solver steps for self-clutter in `clutter_gates` gates; fewer gates get more. 0 cancels none",
    )
    clutter_gates: int = Field(
        400, ge=8, le=20_000, description="Most gates whose echoes are cancelled, strongest first"
    )
    max_doubtful_cells: int = Field(
        200, ge=0, le=10**6, description="Most cells kept in one integration that may be leftover interference"
    )
    other_codes: tuple[Code, ...] = Field(
        (), max_length=MAX_LINKS, description="Codes of other transmitters to cancel, besides those of `[[link]]`"
    )
