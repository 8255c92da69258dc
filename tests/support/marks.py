"""A pytest plugin that keeps the `broker` mark true, since `make test-quick` relies on it."""

import pytest

_FIXTURES = {"bootstrap", "own_kafka", "make_rig"}
#: Java will not start with an option that it does not know, whichever process runs it, and names the option.
_NO_JAVA = "-XX:ERROR_this_test_starts_Kafka_and_lacks_the_broker_mark"


def pytest_itemcollected(item):
    if _FIXTURES & set(item.fixturenames):
        item.add_marker("broker")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """A hook, since a fixture would come after those of a wider scope."""
    with pytest.MonkeyPatch.context() as patch:
        if not item.get_closest_marker("broker"):
            patch.setenv("JDK_JAVA_OPTIONS", _NO_JAVA)
        return (yield)
