"""Real brokers for the tests."""

from contextlib import ExitStack, contextmanager

from layerfdr.operations.check import probes
from layerfdr.operations.local_kafka.broker import SINGLE_NODE, LocalKafka, free_port, new_cluster_id
from layerfdr.operations.local_kafka.jars import KAFKA_VERSION
from layerfdr.streaming.kafka.connection import Connection
from tests.support import wait_for

#: So that compaction happens while a test waits for it.
BROKER_SETTINGS = {"log.cleaner.backoff.ms": 500}


def _docker_answers():
    import docker

    try:
        return docker.from_env(timeout=5).ping()
    except (docker.errors.DockerException, OSError):
        return False


def wait_for_coordinators(bootstrap):
    """A new broker makes its internal topics when first asked, and a slow machine would be warned of that wait."""
    wait_for(lambda: all(probes.coordinators(Connection(bootstrap), "g", "t")), "a new broker's coordinators")


@contextmanager
def any_broker(directory):
    if _docker_answers():
        with _container() as address:
            yield address
    else:
        with LocalKafka(directory, settings=BROKER_SETTINGS) as kafka:
            yield kafka.bootstrap
            kafka.stop(patience=0)


@contextmanager
def _container():
    from testcontainers.core.container import DockerContainer
    from testcontainers.core.wait_strategies import LogMessageWaitStrategy

    port = free_port()
    settings = {
        **SINGLE_NODE,
        **BROKER_SETTINGS,
        "listeners": "PLAINTEXT://:9092,INTERNAL://:9094,CONTROLLER://:9093",
        "advertised.listeners": f"PLAINTEXT://127.0.0.1:{port},INTERNAL://localhost:9094",
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT",
        "inter.broker.listener.name": "INTERNAL",
        "controller.quorum.voters": "1@localhost:9093",
    }
    container = DockerContainer(f"apache/kafka:{KAFKA_VERSION}").with_bind_ports(9092, port)
    for name, value in settings.items():
        container.with_env("KAFKA_" + name.upper().replace(".", "_"), str(value))
    with container.waiting_for(LogMessageWaitStrategy("Kafka Server started")):
        yield f"127.0.0.1:{port}"


@contextmanager
def brokers(directory, count, settings=None):
    """A cluster of several on loopback. The first is its only controller."""
    controller, arguments = f"127.0.0.1:{free_port()}", ["--cluster-id", new_cluster_id()]
    with ExitStack() as stack:
        nodes = []
        for id in range(1, count + 1):
            port = free_port()
            own = {
                "node.id": id,
                "controller.quorum.voters": f"1@{controller}",
                "process.roles": "broker" + ",controller" * (id == 1),
                "listeners": f"PLAINTEXT://127.0.0.1:{port}" + f",CONTROLLER://{controller}" * (id == 1),
            }
            nodes.append(LocalKafka(directory / f"node{id}", port, own | (settings or {}), arguments))
            stack.callback(nodes[-1].stop, patience=0)
            nodes[-1].launch()
        for node in nodes:
            node.wait_until_ready()
        yield nodes
