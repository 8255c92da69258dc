"""`python -m tests.soak`: seeded faults, one after another, under load. Too long for the test suite."""

import random
import shutil
import signal
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import cycle, islice
from pathlib import Path
from typing import get_args

import click

from layerfdr.operations.local_kafka.broker import LocalKafka, free_port, new_cluster_id
from layerfdr.stats.verdicts import Verdict
from tests.support import damage, wait_for
from tests.support.brokers import BROKER_SETTINGS
from tests.support.faulty_worker import POINTS
from tests.support.judge import verdicts_in
from tests.support.rig import SOON_MISSED, Rig


def cluster(directory, size):
    ports = {node: (free_port(), free_port()) for node in range(1, size + 1)}
    common = BROKER_SETTINGS | {
        "controller.quorum.voters": ",".join(f"{node}@127.0.0.1:{pair[1]}" for node, pair in ports.items()),
        "offsets.topic.replication.factor": size,
        "transaction.state.log.replication.factor": size,
        "transaction.state.log.min.isr": size // 2 + 1,
        "min.insync.replicas": size // 2 + 1,
        "leader.imbalance.check.interval.seconds": 10,  # a node that is back soon leads again
    }
    arguments = ["--cluster-id", new_cluster_id()]
    return {
        node: LocalKafka(
            directory / f"node{node}",
            port,
            common | {"node.id": node, "listeners": f"PLAINTEXT://127.0.0.1:{port},CONTROLLER://127.0.0.1:{quorum}"},
            arguments,
        )
        for node, (port, quorum) in ports.items()
    }


class Faults:
    """Each fault asserts that it happened, and leaves both workers running."""

    NAMES = ("kill", "kill_all", "stop", "crash", "freeze", "wipe", "stale_disk", "kill_broker")
    #: Each restarts the whole cluster, and most need a repair, so they come half as often.
    DAMAGE = ("lost_marker", "lost_tail")

    def __init__(self, rig, nodes, rng):
        self.rig, self.nodes, self.rng, self.repairs = rig, nodes, rng, 0
        self.workers = {name: rig.worker(name) for name in "ab"}

    def start(self, name, **options):
        self.workers[name] = self.rig.worker(name, **options)
        return self.workers[name]

    def kill(self, name):
        self.workers[name].kill()
        self.start(name)

    def kill_all(self, _):
        for name in self.workers:
            self.kill(name)

    def stop(self, name):
        self.workers[name].stop()
        self.start(name)

    def crash(self, name):
        point = self.rng.choice(list(POINTS))
        self.workers[name].stop()
        if point == "recovering":
            shutil.rmtree(self.rig.directory / name)
        worker = self.start(name, fault=(point, 1 if point in ("fenced", "recovering") else 20, "kill"))
        assert worker.process.wait(120) == -signal.SIGKILL, worker.log
        assert f"FAULT {point}" in worker.log
        self.start(name)

    def freeze(self, name):
        self.workers[name].stop()
        frozen = self.start(name, fault=("sent", 20, "stop"))
        frozen.wait_for_log("FAULT sent", 120)
        self.workers["b" if name == "a" else "a"].owning(self.rig.partitions)
        frozen.process.send_signal(signal.SIGCONT)

    def wipe(self, name):
        self.workers[name].kill()
        shutil.rmtree(self.rig.directory / name)
        self.start(name)

    def stale_disk(self, name):
        disk, stale = self.rig.directory / name, self.rig.directory / "stale"
        self.workers[name].stop()
        shutil.copytree(disk, stale)
        self.start(name).ready()
        self.rig.flowing(120)
        self.workers[name].kill()
        shutil.rmtree(disk)
        stale.rename(disk)
        self.start(name)

    def kill_broker(self, _):
        """The victim leads an input partition. In a cluster the others must take over while it is away."""
        self.in_sync()
        partitions = self.input_partitions
        leader = self.rng.choice(partitions()).leader
        node = self.nodes[leader]
        node.child.process.kill()
        node.stop()
        if len(self.nodes) > 1:
            wait_for(lambda: all(part.leader not in (leader, -1) for part in partitions()), "new leaders", 120, 0.5)
            self.rig.flowing(120)
        node.launch()
        node.wait_until_ready()

    def lost_marker(self, _):
        """The workers stop first, so that a marker is the last batch. Every replica loses it."""
        for worker in self.workers.values():
            worker.stop()
        topics, partition = self.rig.topics, self.rng.randrange(self.rig.partitions)
        victims = self.rng.choice([[topics.changelog], [topics.decisions], [topics.changelog, topics.decisions]])
        self.power_cut({(topic, partition): lambda markers: markers[-1] for topic in victims})
        for topic in victims:
            assert self.rig.ends(topic)[partition] < self.rig.ends(topic, "end")[partition], "nothing hangs"
        self.mend()

    def lost_tail(self, _):
        """Under the running workers."""
        place = self.rng.choice(self.rig.topics.written), self.rng.randrange(self.rig.partitions)
        count = self.rng.randint(2, 20)
        self.power_cut({place: lambda markers: markers[-min(count, len(markers))] + 1})
        self.mend()

    def power_cut(self, cuts):
        """For each place, a function from the offsets of its markers to the first offset that is lost."""
        self.in_sync()
        with damage.stopped(*self.nodes.values()):
            for place, choose in cuts.items():
                logs = [damage.batches(damage.segment(node, *place)) for node in self.nodes.values()]
                offset = choose([batch.offset for batch in min(logs, key=len) if batch.marker])
                for node in self.nodes.values():
                    damage.cut_from(node, *place, offset)
        self.rig.until(lambda: all(self.rig.ends(topic) for topic in self.rig.topics.all), "the leaders", 180)

    def mend(self):
        """Restart the workers, as Kubernetes would. If one asks for a repair, it runs beside them."""
        topic, repair = self.rig.topics.hypotheses, None
        ends = self.rig.ends(topic, "end")

        def mended():
            nonlocal repair
            for name, worker in self.workers.items():
                if status := worker.process.poll():
                    assert (status, "Run `layerfdr repair`" in worker.log) == (2, True), worker.log
                    repair = repair or pool.submit(self.rig.repair, timeout=1800)
                if status is not None:
                    self.start(name)
            if repair and not (repair.done() and repair.result()):
                return False
            return all(at > ends[n] for n, at in self.rig.checkpoints().items()) and self.wrote_everywhere(letters)

        letters = self.rig.ends(self.rig.topics.dead_letters, "end")
        with ThreadPoolExecutor() as pool:
            self.rig.until(mended, "the damage to be mended", 1800, pause=1)
        self.repairs += bool(repair)
        for name, worker in self.workers.items():  # one may have been on its way out
            if "ERROR" in worker.log:
                worker.process.wait(30)
                self.start(name)

    def wrote_everywhere(self, letters):
        """A lane that has written a dead letter cannot have overlooked a loss of them."""
        return all(end > letters[n] + 2 for n, end in self.rig.ends(self.rig.topics.dead_letters).items())

    def input_partitions(self):
        topic = self.rig.topics.hypotheses
        return list(self.rig.admin.list_topics(topic, timeout=30).topics[topic].partitions.values())

    def in_sync(self):
        wait_for(lambda: all(len(p.isrs) == len(self.nodes) for p in self.input_partitions()), "replicas in sync", 180)


@click.command(context_settings={"show_default": True})
@click.option("--nodes", type=click.Choice([1, 3]), default=1)
@click.option("--faults", default=50)
@click.option("--hypotheses", default=1_000_000, help="The least number to be decided.")
@click.option("--rate", default=1200, help="Records a second, at most.")
@click.option("--seed", default=0, help="Fixes the faults and the input, though not their timing.")
def main(nodes, faults, hypotheses, rate, seed):
    """Two workers, and every output judged from outside at the end. After a failure the logs are kept."""
    rng, began, directory = random.Random(seed), time.monotonic(), Path(tempfile.mkdtemp(prefix="layerfdr-soak-"))
    plan = rng.sample(list(islice(cycle(Faults.DAMAGE + 2 * Faults.NAMES), faults)), faults)
    print(f"logs are in {directory}", flush=True)
    with ExitStack() as stack:
        kafka = cluster(directory, nodes)
        for node in kafka.values():
            stack.callback(node.stop, patience=0)
            node.launch()
        for node in kafka.values():
            node.wait_until_ready()
        bootstrap = ",".join(node.bootstrap for node in kafka.values())
        rig = stack.enter_context(Rig(bootstrap, "soak", directory / "workers", replication=nodes))
        rig.environment |= SOON_MISSED
        rig.feed.random.seed(seed)
        strike, records = Faults(rig, kafka, rng), int(hypotheses * 1.25)  # ten records give over eight decisions
        with rig.load(rate=rate, most=10 * records, pause=0.1):
            some_letters = dict.fromkeys(range(rig.partitions), 4)
            rig.until(lambda: strike.wrote_everywhere(some_letters), "transactions to cut, in every topic", 300)
            for number, name in enumerate(plan, 1):
                for worker in strike.workers.values():
                    worker.owning(rig.partitions // 2)
                getattr(strike, name)(rng.choice("ab"))
                print(f"{number:3} {name:12} flowing again after {rig.flowing(180):.1f} s", flush=True)
            wait_for(lambda: rig.feed.count > records, "the rest of the load", records / 100, pause=1)
        counts = rig.verify(seconds=600)
        assert counts["decisions"] >= hypotheses, counts
        verdicts = verdicts_in(rig.read(rig.topics.decisions))
        assert verdicts.keys() == set(get_args(Verdict)), verdicts
        sent = len(rig.feed.opens()) + rig.feed.count
        assert len(rig.read(rig.topics.hypotheses)) == sent + counts["forwarded"], "the input is not what was sent"
        aborted = rig.aborted(rig.topics.changelog)
    shutil.rmtree(directory)
    print(f"faults: {dict(Counter(plan))}\nexactly once: {dict(counts)}; {aborted:,} changelog records aborted")
    print(f"verdicts: {dict(verdicts)}")
    print(f"{strike.repairs} repairs; passed in {(time.monotonic() - began) / 60:.1f} minutes")


if __name__ == "__main__":
    main()
