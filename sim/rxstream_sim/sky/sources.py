"""Turns the tables of a sky file into sources. A new kind needs a table in ``Sky`` and a line here."""

from collections.abc import Callable
from typing import Any

from rxstream.errors import UserError
from rxstream_sim.sky.aurora import aurora_source, layer_source
from rxstream_sim.sky.echo import direct_source, meteor_source, point_source
from rxstream_sim.sky.scene import Scene, Source, Unsuited
from rxstream_sim.sky.shower import ShowerSource
from rxstream_sim.sky.source_tables import Aurora, Direct, Event, Layer, Meteor, Point, Shower

_BUILDERS: dict[type[Event], Callable[[Scene, str, Any], Source]] = {
    Direct: direct_source,
    Point: point_source,
    Meteor: meteor_source,
    Shower: ShowerSource,
    Aurora: aurora_source,
    Layer: layer_source,
}


def build_sources(scene: Scene) -> list[Source]:
    """All sources of the sky, or a ``UserError`` that names one which does not suit the site."""
    sources = []
    for field, name, event in scene.sky.events():
        try:
            sources.append(_BUILDERS[type(event)](scene, name, event))
        except Unsuited as problem:
            raise UserError(f"{scene.sky.source}: {field}: {problem}") from None
    return sources
