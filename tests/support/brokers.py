"""A cluster of several brokers on loopback. The first is its only controller."""

from contextlib import ExitStack, contextmanager

from layerfdr.operations.local_kafka.broker import LocalKafka, free_port, new_cluster_id


@contextmanager
def brokers(directory, count, settings=None):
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
