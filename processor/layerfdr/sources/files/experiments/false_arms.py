"""Leaving out rows that stand among an experiment's arms, but are totals, or users in no arm or in several.

Some names prove that. Others may be a real arm's, so the users of the arms beside them must bear it out.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from itertools import groupby
from math import isclose
from operator import itemgetter
from typing import Any, NamedTuple

import orjson

from layerfdr.common.scratch_database import scratch_database
from layerfdr.errors import Refusal, shown
from layerfdr.sources.files.column_names import CONTROLS
from layerfdr.sources.files.experiments.arm_sizes import CONTROL, NEARLY_EQUAL
from layerfdr.sources.files.experiments.arm_summaries import unpacked
from layerfdr.sources.files.layout.non_data_rows import TOTAL
from layerfdr.sources.files.options import ReadOptions, Row
from layerfdr.stats.two_sample import Rate

#: What platforms, SQL and pandas call the users who are in no arm, or in several.
_NO_ARM = re.compile(
    r"\W*_*(multiple.?(exposures?|variants?|variations?|arms?)|not.?(set|assigned|bucketed|exposed|enrolled)"
    r"|not.?in.?(experiment|test)|un(assigned|bucketed|exposed|defined)|no.?(variant|variation|arm|group)"
    r"|ineligible|(posthog.*)?null|nan|n/a|na)_*\W*"
    r"|[($<_\[]+(multiple|unknown|excluded|none|other|empty|blank|mixed)[)>_\]]*|\\N",
    re.I,
)
_LIKELY_NO_ARM = re.compile(r"multiple|unknown|excluded|(?-i:None)|-1|false", re.I)
_MAY_BE_NO_ARM = re.compile(r"none|others?|mixed|crossovers?|contaminated|hold.?out.*", re.I)
_LIKELY_A_TOTAL = re.compile(
    r"\W*(all(.(variants|variations|arms|treatments|groups|users))?|overall|sum|everyone|pooled|aggregate)\W*|\*", re.I
)
#: A test of two changes may have an arm with both.
_MAY_BE_A_TOTAL = re.compile(r"\W*(all|overall|combined|both|sum|everyone|pooled|aggregate)(\b|_).*|\*", re.I)
#: A total may count a user once who is in two arms, or take in users who are in none.
_LEAST_OF_THE_SUM, _MOST_OF_THE_SUM = 0.95, 1.25

_AS_TOTALS = "as totals of the other arms"
_AS_NO_ARM = "as users who are in no arm or in several"


class _Arm(NamedTuple):
    name: str
    is_control: bool
    users: int | None
    #: Its conversions, or the sum of its metric.
    total: float | None


def is_named_as_no_arm(name: str, options: ReadOptions) -> bool:
    """Whether the name alone leaves a row out. If so, a note says so."""
    if name.casefold() in options.controls:
        return False
    if why := _AS_TOTALS if TOTAL.fullmatch(name) else _NO_ARM.fullmatch(name) and _AS_NO_ARM:
        _note(name, why, options)
    elif _MAY_BE_NO_ARM.fullmatch(name) and not _LIKELY_NO_ARM.fullmatch(name):
        _warn(name, options)
    return bool(why)


def without_false_arms(rows: Iterable[Row], options: ReadOptions) -> Iterator[Row]:
    """Takes records that have an `among`: their arm's name, and the cells that it shares with the arms beside it."""
    with closing(scratch_database("CREATE TABLE rows (experiment, comparison, name, arms, line, value)")) as db:
        for row in rows:
            if isinstance(row.value, Refusal):
                yield row
                continue
            record = orjson.loads(row.value)
            name, *shared = record["among"]
            keys = orjson.dumps([record["session"], record["experiment"]]), orjson.dumps([record["progress"], shared])
            arms = orjson.dumps([[*arm] for arm in _arms_in(record, name)])
            db.execute("INSERT INTO rows VALUES (?, ?, ?, ?, ?, ?)", (*keys, name, arms, row.line, row.value))
        false = set()
        ordered = db.execute("SELECT experiment, comparison, arms FROM rows ORDER BY experiment, comparison, rowid")
        for experiment, of_experiment in groupby(ordered, itemgetter(0)):
            comparisons = (
                [_Arm(*arm) for *_, arms in group for arm in orjson.loads(arms)]
                for _, group in groupby(of_experiment, itemgetter(1))
            )
            false |= {(experiment, name) for name in _false_in(comparisons, options)}
        for experiment, name, line, value in db.execute(
            "SELECT experiment, name, line, value FROM rows ORDER BY rowid"
        ):
            if (experiment, name) not in false:
                yield Row(line, value)


def _arms_in(record: dict[str, Any], name: str) -> Iterator[_Arm]:
    """A wide table's row has its control too."""
    users, total = record.get("users", {}), record.get("conversions", {}).get(name)
    if (row := record.get("arm")) and row["facts"]:
        summary = unpacked(row["facts"])
        total = summary.conversions if isinstance(summary, Rate) else summary.users * summary.mean
    yield _Arm(name, bool(row and row["may_be_control"]), users.get(name), total)
    if not row and CONTROL in users:
        yield _Arm(CONTROL, True, users[CONTROL], record["conversions"].get(CONTROL))


def _false_in(comparisons: Iterable[list[_Arm]], options: ReadOptions) -> Iterator[str]:
    """Small counts add up by chance, so at least half of an arm's comparisons must show it."""
    votes: Counter[tuple[str, str]] = Counter()
    seen: Counter[str] = Counter()
    doubtful: set[str] = set()
    for found in comparisons:
        arms = {arm.name: arm for arm in sorted(found, key=lambda arm: -(arm.users or 0))}  # of repeats, the smallest
        largest = max(arm.users or 0 for arm in arms.values())
        for name, arm in arms.items():
            if arm.is_control or (largest and not arm.users):
                continue
            seen[name] += 1
            if _LIKELY_NO_ARM.fullmatch(name) or _joins_arms(name, arms):
                if not arm.users:
                    _warn(name, options)
                elif not _has_an_equal(arm, arms.values()):
                    votes[name, _AS_NO_ARM] += 1
            elif (largest and arm.users == largest) or _MAY_BE_A_TOTAL.fullmatch(name):
                others = [other for other in arms.values() if other is not arm]
                votes[name, _AS_TOTALS] += _is_a_total(arm, others)
                if _LIKELY_A_TOTAL.fullmatch(name) and len(others) > 1 and not _has_an_equal(arm, others):
                    doubtful.add(name)
    for (name, why), count in votes.items():
        if 2 * count >= seen[name]:
            _note(name, why, options)
            yield name
        elif name in doubtful:
            _warn(name, options)


def _joins_arms(name: str, arms: Iterable[str]) -> bool:
    """As SQL lists the arms of a user who is in several."""
    parts = {part.strip(" '\"").casefold() for part in re.split("[,;|]", name.strip("[]{}()"))}
    return len(parts) > 1 and parts <= {*map(str.casefold, arms), *CONTROLS}


def _has_an_equal(arm: _Arm, arms: Iterable[_Arm]) -> bool:
    others = (other.users for other in arms if other.users and other is not arm)
    return any(1 / NEARLY_EQUAL <= (arm.users or 0) / users <= NEARLY_EQUAL for users in others)


def _is_a_total(arm: _Arm, others: Sequence[_Arm]) -> bool:
    """Of all the other arms, or of those that are not the control."""
    is_likely = _LIKELY_A_TOTAL.fullmatch(arm.name) is not None
    if len(others) < 2 or not arm.users:
        return len(others) > 1 and is_likely
    users = sum(other.users or 0 for other in others)
    if not _MAY_BE_A_TOTAL.fullmatch(arm.name):
        total = sum(other.total or 0 for other in others)
        return arm.users == users and bool(total) and isclose(arm.total or 0, total, rel_tol=1e-4)
    if arm.users >= _LEAST_OF_THE_SUM * users:
        return (is_likely and arm.name.casefold() != "all") or arm.users <= _MOST_OF_THE_SUM * users
    treated = [other.users or 0 for other in others if not other.is_control]
    is_near = _LEAST_OF_THE_SUM * sum(treated) <= arm.users <= _MOST_OF_THE_SUM * sum(treated)
    return len(treated) > 1 and is_near and (is_likely or not _has_an_equal(arm, others))


def _note(name: str, why: str, options: ReadOptions) -> None:
    options.note(f"the rows of {shown(name)} are left out, {why}; if it is an arm, use --keep-totals")


def _warn(name: str, options: ReadOptions) -> None:
    options.warn(
        f"{shown(name)} is tested as an arm. If its users were not assigned to it at random, as the others were, "
        "remove its rows."
    )
