"""Which table of arms the flags ask for; and, without them, which one a header looks like."""

import re
from collections.abc import Sequence

from layerfdr.sources.files.column_names import SUMMARY_FIELDS, fold, means, stems
from layerfdr.sources.files.columns.lookup import Columns
from layerfdr.sources.files.experiments.arms import LongArms, WideArms
from layerfdr.sources.files.experiments.controls import ArmRows
from layerfdr.sources.files.experiments.estimates import Estimates
from layerfdr.sources.files.experiments.platform_export import PlatformExport
from layerfdr.sources.files.experiments.summary_columns import SPREADS
from layerfdr.sources.files.options import FileError, ReadOptions

_CONTROL_AFFIXES = ("c", "control", "ctrl", "baseline", "a", "0")


def shape_of(columns: Columns, options: ReadOptions) -> WideArms | ArmRows | Estimates | None:
    if not options.of_arms:
        return Estimates(columns, options, advice(columns.names, options)) if options.planning else None
    export = _export_with(columns.names, options)
    if export and not options.arm_affixes and options.columns.keys().isdisjoint(SUMMARY_FIELDS):
        if options.planning:
            raise FileError(
                "it is a platform's export, whose evidence has no standard errors, which --metrics needs. To test "
                "its arms' own numbers, name them with --users-column, --mean-column and --sd-column."
            )
        if options.daily or options.has_split:
            raise FileError(
                "it is a platform's export, whose own evidence is read, so --daily and a split do not apply"
            )
        return export(columns, options)
    if options.always_valid:
        raise FileError(
            "--always-valid is for a sequential test's evidence, and the tests of arms' counts are not that"
        )
    return WideArms(columns, options, options.arm_affixes) if options.arm_affixes else LongArms(columns, options)


def advice(names: Sequence[str], options: ReadOptions) -> str | None:
    """Names the flag that would read this header as a table of arms, if it looks like one."""
    if export := _export_with(names, options):
        return export.advice
    if _sums_up_an_arm(names):
        arm = next((name for name in names if means("arm", name)), None)
        return arm and f"it looks like a table of arms: --arm-column {_quoted(arm)} works out the evidence from them"
    affixes = [affix for affix in _affixes(names) if _sums_up_an_arm([s for name in names for s in stems(name, affix)])]
    if len(affixes) < 2:
        return None
    pair = ",".join(sorted(affixes, key=lambda affix: fold(affix) not in _CONTROL_AFFIXES)[:2])
    return f"it looks like a table of arms: --arms {_quoted(pair)} (the control first) works out the evidence from them"


def _export_with(names: Sequence[str], options: ReadOptions) -> type[PlatformExport] | None:
    return next((export for export in options.exports if export.has_header(names)), None)


def _sums_up_an_arm(names: Sequence[str]) -> bool:
    has = {field for field in SUMMARY_FIELDS for name in names if means(field, name)}
    of_means = has & {"mean", "sum"} and has & set(SPREADS)
    has_converters = any(means("converters", name) for name in names)
    return "users" in has and bool(of_means or has_converters or has & {"conversions", "rate"})


def _affixes(names: Sequence[str]) -> list[str]:
    """What stands beside a word for users, in the first few names that have one."""
    found = [
        match["affix"].strip()
        for name in names
        for pattern in (r"(?P<stem>[^\W_]+)(?P<affix>[\W_].+)", r"(?P<affix>.+[\W_])(?P<stem>[^\W_]+)")
        if len(name) < 100 and (match := re.fullmatch(pattern, name)) and means("users", match["stem"])
    ]
    return list(dict.fromkeys(found))[:10]


def _quoted(word: str) -> str:
    return word if re.fullmatch(r"[\w,.]+", word) else repr(word)
