"""`--daily`: adding up rows that each hold one day alone, so that every look has the totals so far."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import groupby, pairwise
from operator import itemgetter
from typing import Any

import orjson

from layerfdr.common.scratch_database import scratch_database
from layerfdr.errors import Refusal, shown
from layerfdr.sources.files.experiments.arm_summaries import ArmSummary, compared, packed, unpacked
from layerfdr.sources.files.options import FileError, ReadOptions, Row, without_evidence
from layerfdr.sources.files.sessions import Sessions
from layerfdr.stats.two_sample import combined

Fields = dict[str, Any]
#: A row's place in the table, its line and its record.
_Day = tuple[int, int, Fields]

_MANY_RISES, _FAR = 4, 1.5

_TABLES = "CREATE TABLE rows (session, name, progress, line, value); CREATE TABLE sums (place, line, value)"
_BY_EXPERIMENT = "SELECT session, name, rowid, line, value FROM rows ORDER BY session, name, progress, rowid"


def summed(rows: Iterable[Row], options: ReadOptions, sessions: Sessions) -> Iterator[Row]:
    """Only one experiment's rows are in memory at a time."""
    with closing(scratch_database(_TABLES)) as db:
        for row in rows:
            if isinstance(row.value, Refusal):
                yield row
                continue
            record = orjson.loads(row.value)
            at = record["session"], record["experiment"], record["progress"]
            db.execute("INSERT INTO rows VALUES (?, ?, ?, ?, ?)", (*at, row.line, row.value))
        for (session, name), group in groupby(db.execute(_BY_EXPERIMENT), itemgetter(0, 1)):
            days = [(place, line, orjson.loads(value)) for _, _, place, line, value in group]
            looks = [list(look) for _, look in groupby(days, lambda day: day[2]["progress"])]
            _check_days([look[0][2]["progress"] for look in looks], name, sessions.reached(session, name), options)
            results: dict[bytes, _Sum] = {}
            for look in looks:
                for day in look:
                    key = orjson.dumps([day[2]["results"][0]["id"], day[2].get("arm", {}).get("shared")])
                    results.setdefault(key, _Sum()).add(day)
                for each in results.values():
                    line, record = each.so_far(look[0][2])
                    if "arms" in (result := record["results"][0]):
                        try:
                            control, treatment = result.pop("arms")
                            result |= compared(control, treatment, options)
                        except Refusal as refusal:
                            yield without_evidence(line, refusal, record)
                    db.execute("INSERT INTO sums VALUES (?, ?, ?)", (look[0][0], line, orjson.dumps(record)))
            if 2 * sum(each.only_grows for each in results.values()) > len(results):
                options.warn(
                    f"the counts of experiment {shown(name)} grow at every look, as running totals do. If that is "
                    "what they are, leave out --daily, which counts them again and again."
                )
        for line, value in db.execute("SELECT line, value FROM sums ORDER BY place, rowid"):
            yield Row(line, value)


def _check_days(progress: list[float], name: str, reached: float | None, options: ReadOptions) -> None:
    """The sums must go back to the start. Days are missing there if the first step is longer than all the others."""
    steps = [later - earlier for earlier, later in pairwise(progress)]
    cause = f"experiment {shown(name)} starts at progress {progress[0]:.3g} in this table"
    is_late = progress[0] > max(steps, default=progress[0]) + 1e-9
    if reached and (is_late or progress[0] > reached):
        raise FileError(f"{cause}, but --daily needs all of its days, in every run")
    if is_late:
        options.warn(f"{cause}. --daily needs all of its days; any earlier ones are not counted.")


class _Sum:
    """Of one row for each day: a long table's arm, or a wide table's two."""

    def __init__(self) -> None:
        self._line = 0
        self._latest: Fields = {}
        self._totals: list[ArmSummary] = []
        self._users: dict[str, int] = {}
        #: Each day's users and conversions.
        self._each_day: list[tuple[int, int]] = []
        #: A day's numbers were unusable, so no later total can be right.
        self._is_broken = False

    @property
    def only_grows(self) -> bool:
        """Days may rise a few times by chance, so that counts only if they rise far."""
        users, conversions = map(list, zip(*self._each_day, strict=True))
        rises = max(len({*counts}) - 1 if counts == sorted(counts) else 0 for counts in (users, conversions))
        return users == sorted(users) and (rises >= _MANY_RISES or (len(users) > 2 and users[-1] > _FAR * users[0]))

    def add(self, day: _Day) -> None:
        _, line, record = day
        if self._latest and record["progress"] == self._latest["progress"]:
            if _summaries(record) != _summaries(self._latest):
                raise FileError(
                    f"lines {self._line} and {line} give one result other numbers for the same day. Keep one row, "
                    "or name the columns that tell them apart."
                )
            return
        if "gap" in self._latest:  # later totals lack that day too
            record.setdefault("gap", self._latest["gap"])
        self._line, self._latest = line, record
        self._is_broken |= "flaw" in record
        summaries = _summaries(record)
        self._totals += [None] * (len(summaries) - len(self._totals))
        for at, summary in enumerate(summaries):
            try:
                total = self._totals[at]
                self._totals[at] = (
                    packed(combined(unpacked(total), unpacked(summary))) if total and summary else total or summary
                )
            except Refusal as refusal:
                raise FileError(f"line {line} cannot be added to its earlier days: {refusal}") from None
        for arm, count in record["users"].items():
            self._users[arm] = self._users.get(arm, 0) + count
        self._each_day.append((sum(record["users"].values()), sum(record["conversions"].values())))

    def so_far(self, look: Fields) -> tuple[int, Fields]:
        """A result with no row on this day has its totals all the same."""
        record: Fields = self._latest | {"users": self._users, "conversions": {}, "progress": look["progress"]}
        record["results"] = [dict(record["results"][0])]
        if self._latest["progress"] != look["progress"]:
            record.pop("date", None)
        totals = [None] * len(self._totals) if self._is_broken else self._totals
        if self._is_broken:
            record.setdefault("flaw", "cell")
        if "arm" in record:
            record["arm"] = record["arm"] | {"facts": totals[0]}
        elif totals:
            record["results"][0]["arms"] = totals
        return self._line, record


def _summaries(record: Fields) -> list[ArmSummary]:
    return [record["arm"]["facts"]] if "arm" in record else list(record["results"][0].get("arms", ()))
