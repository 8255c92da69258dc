"""What is known about columns' names."""

import re
import unicodedata
from functools import lru_cache

from layerfdr.files.options import ReadOptions

#: The numbers that sum up an arm.
SUMMARY_FIELDS = ("users", "conversions", "mean", "sd", "variance")

FLAGS = {
    "p_value": "--p-column",
    "z": "--z-column",
    "estimate": "--estimate-column",
    "std_error": "--std-error-column",
    "e_value": "--e-column",
    "id": "--id-column",
    "session": "--session-column",
    **{field: f"--{field}-column" for field in ("experiment", "progress", "elapsed", "weight", "stopped")},
    **{field: f"--{field}-column" for field in ("arm", *SUMMARY_FIELDS)},
    "metric": "--id-column",
}
_SIDES = "(one|two|1|2)(sided|tail(ed)?)"
#: Each is matched against a name in lower case, without spaces or punctuation.
_SPELLINGS = {
    "p_value": rf"(raw|nominal|unadj(usted)?|{_SIDES})?p(raw|unc|{_SIDES})?"
    rf"|pr?>(t|z|f|chi|chisq|chi2)|sig({_SIDES})?|.*pval.*",
    "z": r"z(score|value|stat|statistic)?",
    "estimate": r"estimate|effect|coef|coefficient",
    "std_error": r"(std|standard)err(or)?|se",
    "e_value": r"evalues?",
    "id": r"id|hypothesisid",
    "session": r"session",
    "alternative": r"alternative",
    "users": r"(n|num|total|unique)?(users|visitors)|usercount|n|count|samplesize",
    "conversions": r"(n|num|total)?(conversions|clicks|successes)|converted",
    "mean": r"mean|average|avg",
    "sd": r"sd|std|stdd?ev|standarddeviation",
    "variance": r"var|variance",
    "metric": r"metric(id|name)?",
    # These two are never taken by guess, but only suggested.
    "arm": r"(arm|variant|variation|treatment|group|bucket)(id|name)?",
    "experiment": r"(experiment|test)(id|name|key)?",
}
ADJUSTED = re.compile(
    r"(?<!un)adj|(?<!un)corr|fdr|fwer|^q(val|$)|^bh|bh$|by$"
    r"|bonf|holm|[sš]id[aá]k|benjamini|hochberg|yekutieli|hommel|tukey|dunnett|scheff|storey"
)
_NOT_A_P_VALUE = re.compile(r"log|thresh|cutoff|rank|%")


@lru_cache(maxsize=4096)
def fold(name: str) -> str:
    return re.sub(r"[^\w%>]|_", "", unicodedata.normalize("NFKC", name).casefold())


def means(field: str, name: str) -> bool:
    folded = fold(name)
    if field == "p_value":
        words = " ".join(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)).lower()
        # "group value" holds "pval" too, but not at the start of a word.
        stray = "pval" in folded and not re.search(r"\bp ?val|^(raw|nominal)pval", words)
        if stray or ADJUSTED.search(folded) or _NOT_A_P_VALUE.search(folded):
            return False
    return re.fullmatch(_SPELLINGS[field], folded) is not None


def stems(name: str, affix: str) -> set[str]:
    """What is left of a name without an arm's suffix, or without its prefix."""
    folded = fold(name)
    return {folded.removesuffix(fold(affix)), folded.removeprefix(fold(affix))} - {folded}


def holds(field: str, stem: str, options: ReadOptions) -> bool:
    return fold(stem) == fold(options.columns[field]) if field in options.columns else means(field, stem)
