"""What is checked of a table's look as a whole: its split, its growth, and whether it is sound enough to be kept."""

from itertools import pairwise

from layerfdr.errors import shown
from layerfdr.sources.files.experiments.arm_sizes import NEARLY_EQUAL
from layerfdr.sources.files.options import HeldBack, LookRows, Lost, ReadOptions, Row
from layerfdr.sources.files.sessions import Sessions
from layerfdr.stats.split import split_p_value

_FINAL = 1 - 1e-9
_MISMATCH = 0.001
#: Totals may shrink a little, as when bots are removed. Below the first share of an earlier look's there is a warning,
#: and below the second the look may not end its experiment.
_SHRUNK, _SHRUNK_FAR = 0.99, 0.9
#: Totals that have grown by less than the first factor, while progress has grown by the second, may be single days.
_FLAT, _MUCH_LATER = 1.05, 2.5


def users_in(rows: LookRows) -> dict[str, int]:
    """The most that any of an arm's rows has, since a metric may be measured on only some of its users."""
    users: dict[str, int] = {}
    for _, record in rows:
        for arm, count in record.get("users", {}).items():
            users[arm] = max(count, users.get(arm, 0))
    return users


class LookChecks:
    """Sees each experiment's looks in rising progress, after all the rows that were refused."""

    def __init__(self, options: ReadOptions, sessions: Sessions) -> None:
        self._options, self._sessions = options, sessions
        #: By session, experiment and progress (None if that is unknown), a row that was left out.
        self._lost: dict[Lost, int] = {}
        self._held: set[tuple[str, str]] = set()
        self._warned: set[tuple[str, str, str]] = set()
        #: Of each experiment that has not had its last look: its planned length, and each row's highest counts.
        self._planned: dict[tuple[str, str], float | None] = {}
        self._counts: dict[tuple[str, str], dict[tuple[str, str, str], int]] = {}
        #: And of its first look that has users: the progress, the users and the conversions.
        self._firsts: dict[tuple[str, str], tuple[float, int, int]] = {}

    def note_refused(self, row: Row) -> None:
        if row.lost:
            self._lost.setdefault(row.lost, row.line)

    def held_back(self, rows: LookRows, refused: list[Row]) -> Row | None:
        """Checks a look, whose own `refused` rows are given. If it must wait for a mended file, this says why."""
        first = rows[0][1]
        key = session, name = first["session"], first["experiment"]
        if self._sessions.has_ended(session, name):
            return None
        self._check_split(key, rows)
        self._check_planned(key, rows)
        shrunk = self._shrunk(key, rows)
        self._check_growth(key, rows)
        ends = first["progress"] >= _FINAL or any(each.get("stopped") or each.get("flaw") == "stop" for _, each in rows)
        if ends:
            del self._planned[key], self._counts[key]
            self._firsts.pop(key, None)
        gaps = [record["gap"] for _, record in rows if ends and "gap" in record]
        failed = [line for kind, line in gaps if kind == "failed" and self._options.is_kept]
        if gaps and not failed:
            self._warn(key, "gap", f"line {gaps[0][1]} lacks its figure, and the last look goes without it.")
        if not self._options.is_kept:
            return None
        lost = [row.line for row in refused if row.lost] or self._lost_lines((session, name, first["progress"]))
        bad = [line for line, each in rows if "flaw" in each] + [row.line for row in refused] + lost
        bad += self._lost_lines((session, name, None))
        if key in self._held:
            cause = "an earlier one is"
        elif ends and bad:
            cause = f"it would end the experiment with a fault on line {min(bad)}"
        elif failed:
            cause = (
                f"it would end the experiment with #N/A or NaN on line {min(failed)} (for no evidence, empty the cell)"
            )
        elif ends and shrunk:
            cause = f"it would end the experiment with far fewer users than an earlier look has, on line {shrunk}"
        elif lost and not self._sessions.has_started(session, name):
            cause = f"it would start the experiment without the result on line {min(lost)}"
        else:
            return None
        self._held.add(key)
        look = f"the look at experiment {shown(name)} at progress {first['progress']:.3g}"
        return Row(rows[0][0], HeldBack("invalid_field", f"{look} is held back, since {cause}"))

    def _lost_lines(self, look: Lost) -> list[int]:
        return [self._lost[look]] if look in self._lost else []

    def _warn(self, key: tuple[str, str], kind: str, message: str) -> None:
        if (*key, kind) not in self._warned:
            self._warned.add((*key, kind))
            self._options.warn(f"in experiment {shown(key[1])}, {message}")

    def _check_split(self, key: tuple[str, str], rows: LookRows) -> None:
        """A plan that has a split is checked by its session, which then gives the verdict `invalid`."""
        options, users = self._options, users_in(rows)
        if len(users) < 2 or (options.planning and options.has_split):
            return
        shares = {arm: share for _, record in rows for arm, share in record.get("split", {}).items()}
        if shares.keys() >= users.keys():
            is_off = split_p_value([*users.values()], [shares[arm] for arm in users]) < _MISMATCH
            suspects, expected = [*users] * is_off, "the planned shares allow"
        else:
            pairs = list(pairwise(sorted(users, key=users.__getitem__)))
            near = (pair for pair in pairs if users[pair[1]] <= NEARLY_EQUAL * users[pair[0]])
            off = (pair for pair in near if split_p_value([users[a] for a in pair], [1, 1]) < _MISMATCH / len(pairs))
            suspects, expected = [*next(off, ())], "an equal split allows"
        if suspects:
            counts = ", ".join(f"{shown(arm)} has {users[arm]:,}" for arm in suspects[:6])
            cure = "--split equal or --split-column makes the verdict say so" if options.planning else ""
            cure = cure or ("" if shares else "If it was planned so, give the shares with --split-column")
            self._warn(
                key,
                "split",
                f"the arms' users are more unequal than {expected} ({counts}; p < {_MISMATCH}). Such a sample ratio "
                f"mismatch is a sign of a broken traffic split, which biases the results. {cure}".strip(),
            )

    def _check_planned(self, key: tuple[str, str], rows: LookRows) -> None:
        for line, record in rows:
            if (first := self._planned.setdefault(key, record.get("planned"))) != record.get("planned"):
                self._warn(
                    key,
                    "planned",
                    f"the planned length changes from {first:g} to {record['planned']:g} on line {line}. It must be "
                    "fixed at the start: one that is changed after seeing results voids the guarantee.",
                )

    def _check_growth(self, key: tuple[str, str], rows: LookRows) -> None:
        """All users may enter on the first day, but then their conversions grow."""
        progress, users = rows[0][1]["progress"], sum(users_in(rows).values())
        if not (progress and users) or (*key, "shrunk") in self._warned:
            return
        conversions = sum(count for _, record in rows for count in record["conversions"].values())
        first = self._firsts.setdefault(key, (progress, users, conversions))
        if progress > _MUCH_LATER * first[0] and users <= _FLAT * first[1] and conversions <= _FLAT * first[2]:
            self._warn(
                key,
                "flat",
                f"the users do not grow from look to look ({first[1]:,} at first, and {users:,} on line {rows[0][0]}). "
                "Each look must be cumulative, with the totals so far. If a row holds one day alone, give --daily.",
            )

    def _shrunk(self, key: tuple[str, str], rows: LookRows) -> int | None:
        """Warns of counts that fall. Returns the first line on which the users have fallen far."""
        most, far = self._counts.setdefault(key, {}), None
        for line, record in rows:
            for what in ("users", "conversions"):
                for arm, now in record.get(what, {}).items():
                    before = most.get(count := (what, record["row"], arm), 0)
                    most[count] = max(now, before)
                    if what == "users" and now < _SHRUNK_FAR * before:
                        far = far or line
                    if now < _SHRUNK * before:
                        self._warn(
                            key,
                            "shrunk",
                            f"line {line} has fewer {what} than an earlier look ({now:,} after {before:,}). Each look "
                            "must be cumulative, with the totals so far. If a row holds one day alone, give --daily.",
                        )
        return far
