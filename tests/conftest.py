import os
import uuid
from contextlib import ExitStack

import pytest
from hypothesis import settings

from layerfdr.operations.local_kafka.broker import LocalKafka
from tests.support.brokers import BROKER_SETTINGS, any_broker, wait_for_coordinators
from tests.support.rig import Rig

pytest_plugins = ["tests.support.marks"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

# A developer's own settings must not point the tests at a real cluster. Those for Kafka's download stay.
for name in [name for name in os.environ if name.startswith("LAYERFDR_")]:
    if name not in ("LAYERFDR_CACHE_DIR", "LAYERFDR_MAVEN_MIRROR"):
        del os.environ[name]

# A broker then starts in two thirds of the time. Its jars need no checking on each of some twenty starts.
os.environ["JDK_JAVA_OPTIONS"] = "-Xms256m -XX:+UnlockDiagnosticVMOptions -XX:-BytecodeVerificationRemote"


def pytest_collection_modifyitems(items):
    """The worker and repair tests take longest, so they start first, and the short files even out the end."""
    items.sort(key=lambda item: item.path.parent.name not in ("repair", "worker"))


@pytest.fixture(scope="session")
def bootstrap(tmp_path_factory):
    """The broker of all integration tests: in a container where a Docker engine answers, else the local one."""
    with any_broker(tmp_path_factory.mktemp("kafka")) as address:
        wait_for_coordinators(address)
        yield address


@pytest.fixture
def own_kafka(tmp_path):
    """A broker for one test to kill."""
    with LocalKafka(tmp_path / "kafka", settings=BROKER_SETTINGS) as kafka:
        yield kafka
        kafka.stop(patience=0)


@pytest.fixture
def make_rig(tmp_path):
    with ExitStack() as stack:

        def make(bootstrap, **options):
            prefix = f"t{uuid.uuid4().hex[:8]}"
            return stack.enter_context(Rig(bootstrap, prefix, tmp_path / prefix, **options))

        yield make


@pytest.fixture
def rig(make_rig, bootstrap):
    return make_rig(bootstrap)
