"""A session's plans and looks, read back from the input topic, since its decisions do not tell of later looks."""

import logging

from layerfdr.engine.records import OfExperiment, parse
from layerfdr.streaming.formats.outputs import SESSION, dead_letter_from
from layerfdr.streaming.formats.raw import Raw
from layerfdr.streaming.kafka.cluster import Cluster, Denied
from layerfdr.streaming.kafka.topics import Topics
from layerfdr.web.catalogue import Catalogue
from layerfdr.web.tail import Tail

log = logging.getLogger(__name__)


class Inputs:
    """The dead letters are read first, so that no refused record is shown."""

    def __init__(self, cluster: Cluster, topics: Topics, partition: int, session: str, catalogue: Catalogue) -> None:
        self._session, self._catalogue = session, catalogue
        self._records = Tail(cluster, topics.hypotheses, partition, self._take_records)
        self._dead_letters = Tail(cluster, topics.dead_letters, partition, self._take_dead_letters)
        self._refused, self._knows_refusals = 0, True

    def has(self, offset: int) -> bool:
        return self._records.position >= offset

    def catch_up(self, offset: int, refused: int, deadline: float) -> bool:
        """The worker has decided the input before `offset`, and refused that many of this session's records."""
        if refused != self._refused and self._knows_refusals:
            try:
                if not self._dead_letters.read_written(deadline):
                    return False
            except Denied as error:  # a worker decides without this right
                log.warning("the dashboard shows estimates only as they were decided: %s", error)
                self._knows_refusals = False
            self._refused = refused
        return self._records.read_to(offset, deadline)

    def _take_dead_letters(self, batch: list[Raw]) -> None:
        ours = (SESSION, self._session.encode())
        self._catalogue.add_refused([dead_letter_from(headers)[1] for *_, headers in batch if ours in (headers or ())])

    def _take_records(self, batch: list[Raw]) -> None:
        refused = self._catalogue.refused(batch[0][0], batch[-1][0]) if self._refused else ()
        parsed = (parse(value, key) for offset, key, value, _ in batch if offset not in refused)
        records = [each for each in parsed if each.session == self._session and isinstance(each, OfExperiment)]
        if self._knows_refusals:
            self._catalogue.add_records(records)
        else:
            self._catalogue.mark_changed({record.experiment for record in records})
