import pytest

from layerfdr import LayerFDRError
from layerfdr.operations.local_kafka.broker import LocalKafka


def test_a_test_without_the_broker_mark_cannot_start_kafka(tmp_path, monkeypatch):
    monkeypatch.setattr("layerfdr.operations.local_kafka.broker.kafka_jars", lambda version: tmp_path)  # no download
    with pytest.raises(LayerFDRError, match="lacks_the_broker_mark"), LocalKafka(tmp_path):
        pass
