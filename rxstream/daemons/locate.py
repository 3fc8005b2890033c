"""The locating daemon: image and geolocate Level 1; store and publish Level 2."""

from rxstream.config import Site
from rxstream.daemons.archive import Archive
from rxstream.daemons.daemon import Daemon
from rxstream.stages import LocateStage
from rxstream.storage.level2 import LEVEL2
from rxstream.stream.subscriber import INTEGRATION_QUEUE, Subscriber


def run_locate(site: Site) -> None:
    with Daemon(site, "locate", 2 * INTEGRATION_QUEUE) as daemon, Archive(LEVEL2, site) as archive:
        stage = LocateStage(site)
        stage.warm_up()
        with Subscriber(site, "level1") as subscriber:
            daemon.ready()
            for messages in daemon.batches(subscriber):
                for message in messages:
                    echoes = stage.run(message.body)
                    archive.add(echoes)
                    archive.finish_all_but(archive.store.hour_of(echoes.start_sample))
                    daemon.publisher.publish("level2", echoes)
                    daemon.counters.update(integrations=1, rows=len(echoes))
                    daemon.readings["sample"] = echoes.start_sample + site.integration_samples
