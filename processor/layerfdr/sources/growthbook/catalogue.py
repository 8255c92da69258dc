"""What GrowthBook holds, read for one round. A listing is complete, or it is an error."""

from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from typing import TypeVar
from urllib.parse import quote

from layerfdr.sources.connector.api import Absent, Api, Unreadable
from layerfdr.sources.connector.platform import Metric
from layerfdr.sources.growthbook import replies
from layerfdr.sources.growthbook.replies import Experiment, Snapshot

AnyPage = TypeVar("AnyPage", bound=replies.Page)

_PAGE_SIZE = 100
_LISTINGS = 3


class Catalogue:
    """Each thing is asked for only when it is first needed, since a key has 60 requests a minute."""

    def __init__(self, api: Api) -> None:
        self._api = api

    def experiments(self, expected: Iterable[str] = ()) -> dict[str, Experiment]:
        """By id. Pages go by offset, so a deletion between two of them hides another experiment, and a creation
        can hide that from the total. So an expected one counts as gone only when a second listing lacks it too.
        """
        listed = self._listing()
        return listed if listed.keys() >= set(expected) else listed | self._listing()

    def snapshot(self, experiment: Experiment, phase: int) -> Snapshot | None:
        """Phase numbers shift, so the caller must check the reply's start.

        `/experiments/results` lists many at once, but may give an ad-hoc report's snapshot, with nothing to mark it.
        """
        path = f"/experiments/{quote(experiment.id, safe='', errors='replace')}/results"
        try:
            return self._api.get(path, replies.OneSnapshot, phase=phase).result
        except Absent:
            return None

    @cached_property
    def project_names(self) -> dict[str, str]:
        pages = self._pages("/projects", replies.ProjectPage)
        return {project.id: project.name for page in pages for project in page.projects}

    @cached_property
    def metric_groups(self) -> dict[str, list[str]]:
        try:
            groups = self._api.get("/metric-groups", replies.MetricGroups).metric_groups
        except Absent:
            return {}
        return {group.id: group.metrics for group in groups}

    @cached_property
    def metrics(self) -> dict[str, Metric]:
        """By id, of both kinds. A server may lack either route."""
        pages = []
        for path in ("/metrics", "/fact-metrics"):
            with suppress(Absent):
                pages += self._pages(path, replies.MetricPage)
        found = {}
        for each in (each for page in pages for each in page.metrics + page.fact_metrics):
            inverse = each.behavior.goal == "decrease" if each.behavior else each.inverse
            if inverse is not None:
                found[each.id] = Metric(each.name, "down" if inverse else "up")
        return found

    def _listing(self) -> dict[str, Experiment]:
        pages = self._pages("/experiments", replies.ExperimentPage)
        listed = {experiment.id: experiment for page in pages for experiment in page.experiments}
        if len(listed) < pages[0].total:
            raise Unreadable(f"GrowthBook's listing broke off after {len(listed)} of {pages[0].total} experiments")
        return listed

    def _pages(self, path: str, shape: type[AnyPage]) -> list[AnyPage]:
        """A page may be empty while more remain. If the total moves on the way, some were skipped or repeated."""
        for _ in range(_LISTINGS):
            pages, offset = [self._api.get(path, shape, limit=_PAGE_SIZE, offset=0)], 0
            while (last := pages[-1]).total == pages[0].total:
                if not last.has_more:
                    return pages
                if last.next_offset is None or not offset < last.next_offset <= last.total:
                    raise Unreadable(f"GrowthBook's listing of {path} broke off: it has more, but no next page")
                offset = last.next_offset
                pages.append(self._api.get(path, shape, limit=_PAGE_SIZE, offset=offset))
        raise Unreadable(f"GrowthBook's listing of {path} changed while it was read, {_LISTINGS} times in a row")
