import pytest

from layerfdr.sources.connector import api
from tests.sources.growthbook.connector import Connector
from tests.sources.growthbook.stand_in import KEY, StandIn


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("LAYERFDR_GROWTHBOOK_KEY", KEY)
    monkeypatch.setattr(api, "RETRY_PAUSES", (0, 0))
    with StandIn() as stand_in:
        yield stand_in


@pytest.fixture
def connector(server, tmp_path):
    return Connector(server.url, tmp_path / "state.json")
