"""What is known about columns' names."""

import re
import unicodedata
from enum import Enum, auto
from functools import lru_cache
from itertools import pairwise
from math import e
from typing import NamedTuple

from layerfdr.sources.files.options import ReadOptions

#: The numbers that sum up an arm.
SUMMARY_FIELDS = (
    *("users", "conversions", "rate", "mean", "sd", "variance", "std_error", "sum", "sum_squares"),
    *(f"{kind}{part}" for kind in ("denominator", "covariate") for part in ("", "_squares", "_products")),
)

#: What a control is called, unless `--control` says otherwise.
CONTROLS = ("control", "baseline")
#: What else it is often called. A contrast, as in `b - control`, is none of these.
LIKE_A_CONTROL = re.compile(
    r"([a01] ?[(:_] ?)?(control|ctr?l|cntrl|baseline|original)([\W_]*(group|arm|variant|variation|version))?"
    r"([\W_]*[a01])?\)?",
    re.I,
)

FLAGS = {
    "p_value": "--p-column",
    "z": "--z-column",
    "t": "--t-column",
    "df": "--df-column",
    "estimate": "--estimate-column",
    "std_error": "--std-error-column",
    "e_value": "--e-column",
    "id": "--id-column",
    "session": "--session-column",
    **{field: f"--{field}-column" for field in ("experiment", "progress", "elapsed", "start", "weight", "stopped")},
    **{field: f"--{field.replace('_', '-')}-column" for field in ("arm", *SUMMARY_FIELDS)},
    **{field: f"--{field}-column" for field in ("variant", "date", "split")},
    "metric": "--id-column",
}

# Whole names, in lower case, without spaces or punctuation. A line each, so that the next one is one line.
_SIDES = "(one|two|1|2)(sided|tail(ed)?)"
_TESTS = "(t|z|f|chi|chisq|chi2|chisquare|r|w)"
_OF_DF = "(den(om(inator)?)?|resid(uals?)?|err(or)?|total|satt(erthwaite)?|welch|kr|kenwardroger|approx|t|ttest)"
_MAIN = "(main|numerator|num|value|metric)"
_DENOMINATOR = "(denominator|denom|den)"
_COVARIATE = "(covariate|cov|pre|preperiod|cuped)"
_SQUARES = "(squares?|squared|sqr?|2)"
_PRODUCTS = "(cross|(cross)?prod(ucts?)?)"
_EVENTS = "(conversions|clicks|successes)"


def _sum(of: str) -> str:
    return f"{of}(sum|total)|(sum|total)(of)?{of}"


def _squares(of: str) -> str:
    return f"{of}sum(of)?{_SQUARES}|sum(of)?{of}{_SQUARES}|sum(of)?{_SQUARES}{of}|{of}{_SQUARES}(sum)?|{of}ss"


def _products(of: str) -> str:
    both = f"({_MAIN}?{of}|{of}{_MAIN})"
    return (
        f"{both}?sum(of)?{_PRODUCTS}|sum(of)?({both}{_PRODUCTS}|{_PRODUCTS}{both})|{both}{_PRODUCTS}(sum)?"
        f"|sum{_MAIN}(times|x)?{of}|{_MAIN}(times|x)?{of}sum|{_PRODUCTS}sum"
    )


_SPELLINGS = {
    "p_value": rf"(raw|nominal|unadj(usted)?|{_SIDES})?p(val(ue)?s?)?(raw|unc|{_SIDES})?"
    rf"|(p|pr|prob)>{_TESTS}|prob{_TESTS}|pr(t|z|f|chi|chisq)"  # R, Stata, statsmodels, JMP, SAS; R's make.names
    r"|significancef|exactsig21tailedsig"  # Excel, SPSS
    r"|unadj|pwert|pvaleur|pvalor|valorp|valeurp|plevel",
    "perhaps_p": r"emp1|n?lp|logworth|phred",  # PLINK, GWAS-VCF, JMP
    "minus_log10_p": r"n?lp|logworth",
    "phred": r"phred.*|(neg|minus)?10x?(log(10)?|lg)p.*",  # −10·log10(p)
    "adjusted_p": r"emp2",
    "proportion": r"p[tc]",
    "z": r"z(score|value|stat|statistic|ratio)?",
    "t": r"t(score|value|stat|statistic|ratio)?",
    "df": rf"{_OF_DF}?(df|dof|deg(rees?)?(of)?freedom){_OF_DF}?|ddf|dfe",
    "estimate": r"estimate|effect|coef|coefficient",
    "std_error": r"(std|standard)err(or)?|se|sem",
    "e_value": r"evalues?",
    "id": r"id|hypothesisid",
    "session": r"session",
    "alternative": r"alternative",
    "users": r"(n|num(ber)?(of)?|total|uniq(ue)?|distinct|exposed)?(users|visitors)|(user|visitor)count|n|count"
    r"|samplesize",
    "conversions": rf"(n|num(ber)?(of)?|total|count)?({_EVENTS}|converted|clicked)"
    r"|(conversions?|converted|clicks?|success)(count|cnt)",
    "converters": rf"(n|num)?(uniq(ue)?|distinct){_EVENTS}|{_EVENTS}(uniq(ue)?|distinct)"
    r"|(n|num(ber)?(of)?|total|uniq(ue)?|distinct)?(converters|clickers|convert(ed|ing)(users|visitors))"
    r"|(users|visitors)(who|that)?(converted|clicked)|(users|visitors)with(a)?(conversion|click)s?",
    "rate": r"((conv(ersion)?|success)?rate|cvr|cr)(%|pct|percent)?|conversion(%|pct)",
    "sum": f"sum|numerator|{_sum(_MAIN)}",
    "sum_squares": f"sum(of)?{_SQUARES}|{_SQUARES}sum|{_squares(_MAIN)}",
    "denominator": f"{_DENOMINATOR}|{_sum(_DENOMINATOR)}",
    "denominator_squares": _squares(_DENOMINATOR),
    "denominator_products": _products(_DENOMINATOR),
    "covariate": _sum(_COVARIATE),
    "covariate_squares": _squares(_COVARIATE),
    "covariate_products": _products(_COVARIATE),
    "split": r"(planned|expected|target|traffic)?(allocation|split)(%|pct|percent)?"
    r"|(planned|expected|target|traffic)(share|weight|%|pct|percent)",
    "mean": r"mean|average|avg",
    "sd": r"sd|std|stdd?ev|standarddeviation",
    "variance": r"var|variance",
    "metric": r"metric(id|name)?",
    # These three are never taken by guess, but only suggested.
    "numbered_p": r"\d+p|p\d+",  # Scanpy's, one for each cluster; as often proportions
    "arm": r"(arm|variant|variation|treatment|group|bucket)(id|name)?",
    "experiment": r"(experiment|test)(id|name|key)?",
    # The rest are never read, but show what their neighbours are.
    "events": r"(?!.*(users|visitors)).*(impressions|(?<!re)(?<!inter)views|sessions|visits|requests|searches|queries"
    r"|sends|emails|deliveries|exposures|opportunities|attempts|trials|displays)(count|total|sent|served|delivered)?"
    r"|.*(impression|(?<!re)(?<!inter)view|session|visit|request|search|query|send|email|exposure|attempt)(count|cnt)"
    rf"|(n|num|total)?(imps|impr|shown)|{_DENOMINATOR}|{_sum(_DENOMINATOR)}",
    "buyers": r"(n|num(ber)?(of)?|total|uniq(ue)?|distinct)?(buyers|purchasers|payers|(paying|purchasing)users)(count)?"
    r"|uniques",
    "interval_end": r"(ci|conf(int)?|interval)?(95)?%?(lower|upper|low|high|lo|hi|lb|ub)(ci|bound|limit|cl)?(95)?%?"
    r"|[lu]c[il]|(95%?)?(ci|conf(idence)?int(erval)?)(95)?%?|moe|marginoferror",
    "one_minus_p": r"(stat(istical)?(sig|significance|confidence)|significance|confidence)(level)?(%|pct)?|certainty"
    r"|(chance|prob(ability)?)(to|of)?(beat|win|be).*",
    "coordinate": r"(mni|tal|peak|pos|coord)?[xy](mm|coord)?",
    "correlation": r"r|rho|tau|corr?|correlation|corrcoef|(pearson|spearman)(r|rho|corr?)?",
    "alignment": r"bitscore|bits|pident|qseqid|sseqid",  # BLAST's E-value is an expected count
    "chromosome": r"chr|chrom|chromosome",
    "position": r"pos|bp|ps|genpos|position|basepairlocation",
    "label": r".*(id|name|key|symbol)|gene|snp|marker|probe|feature|term|test|hypothesis|experiment|metric|variant"
    r"|variable|parameter|contrast|comparison|label|team|group|session|pathway|protein|item"
    r"|region|site|country|segment|cohort|category|condition|study|outcome|endpoint|trait|phenotype|model|predictor"
    r"|covariate|locus|transcript|taxon|species|drug|compound|metabolite|campaign|page|product",
    "remark": r"notes?|comments?|remarks?|description|annotation",
    "measure": r"basemean|log2?(fc|foldchange)|avg(log2?fc|diff)|aveexpr|logcpm|beta|estimate",
    "quantity": r"(a1)?freq|[me]?af|pct\d?|or|oddsratio|score|lfcse",
    "measure_or_label": r"stat|statistic|coef",
}

# Words within a name.
_WORDS = {
    "p_value": "pval pvals pvalue pvalues",
    "p": "p",
    "sig": "sig",
    "chance": "pr prob probability pv signif significance",
    "filler": "val vals value values of for the test tests stat statistic",
    "test": "raw nominal nom unc uncorr uncorrected unadj unadjusted sided asymp asymptotic exact approx emp empirical"
    " perm permutation boot bootstrap t z f chi chisq square squared wald lrt lr fisher logrank log rank ranksum sum"
    " signed wilcox wilcoxon mann whitney mannwhitney mw mwu u kruskal wallis kw anova ttest welch student paired cox"
    " logistic linear glm lm lmm bolt inf spa firth skat skato burden acat meta pearson spearman kendall correlation"
    " mcnemar binomial hypergeometric trend ks cmh regression linreg smr twas joint multi",
    "sides": "one two side tail tailed",
    "correction": "fdr lfdr fwe fwer ihw bh bonf bonferroni holm sidak šidák benjamini hochberg yekutieli hommel tukey"
    " dunnett scheffe scheffé storey qval qvals qvalue qvalues svalue lfsr maxt hsd bon stpbon mvt westfall romano"
    " howell familywise multitest multipletests",
    "adjusted": "adj adjst adjust adjusted adjustment corr corrected correction",
    "not": "non not no un without before pre",
    "other": "levene levenes bartlett mauchly sphericity shapiro normality homogeneity srm mismatch hwe hardy het"
    " heterogeneity cochran egger pleiotropy heidi breusch pagan jarque durbin hosmer forsythe fligner",
    "no_evidence": "thresh threshold cutoff",
    "significance_flag": "flag lt below stars",
    "proportion": "control ctrl treatment treat variant baseline hat pooled a b c 0 success conversion best win beat",
    "log": "log ln lg",
    "minus": "neg negative minus",
    "logged": "fc fold foldchange odds or hr rr ratio rank lik likelihood cpm linear normal transformed",
}
#: Runs of words that count as one of those above.
_PHRASES = {
    r"([pqs]) (val(?:ue)?s?)": r"\1\2",
    "(one|two|1|2) (sided?|tail(ed)?)": "sided",
    "chi 2": "chisq",
    "bonf[a-z]+": "bonferroni",
    "sig(nif(icance)?)? level": "threshold",
    "(?<=^p )score$|score test": "lrt",  # GEMMA's; any other score is no test
    "sample ratio": "srm",
    "equal(ity of)? var(iances?)?": "levene",
    "false discovery|family wise|multiple (testing|comparisons?)": "fdr",
}
_IS = {kind: frozenset(words.split()) for kind, words in _WORDS.items()}
#: Words that are written without a gap, as in `padj` and `neglogp`. Short ones would be found in anything.
_RUN_TOGETHER = re.compile(
    "|".join(sorted({w for ws in _IS.values() for w in ws if len(w) > 2} | {"p", "bh", "ln"}, key=len, reverse=True))
    + r"|\d+"
)
#: Words of a header that is aligned by spaces, which are one name with the next word.
TWO_WORDS = re.compile(
    r"\b(?:std\.?|standard) (?:err(?:or)?|dev)\b|\b[tzpfq] (?:value|ratio|stat)\b"
    r"|\b(?:sum|mean) sq\b|\bpr(?:ob)? > \S+|\[\d+% conf\.",
    re.I,
)
#: The base that −10·log10(p) amounts to.
PHRED = 10**0.1


class Role(Enum):
    """What a name says of a column that has to do with p-values."""

    PLAIN = auto()
    #: Of some test or contrast, as in `logrank_p`.
    QUALIFIED = auto()
    #: It may be a proportion, or some other probability.
    DOUBTFUL = auto()
    ADJUSTED = auto()
    #: Of a check on the data, such as Levene's test.
    OTHER_TEST = auto()


class Logarithm(NamedTuple):
    #: None where the name just says "log".
    base: float | None
    negated: bool
    #: False where it may be the outcome that was logged, as in `log_revenue_p`.
    certain: bool


@lru_cache(maxsize=4096)
def fold(name: str) -> str:
    return re.sub(r"[^\w%>]|_", "", unicodedata.normalize("NFKC", name).casefold())


def means(field: str, name: str) -> bool:
    return re.fullmatch(_SPELLINGS[field], fold(name)) is not None


@lru_cache(maxsize=4096)
def _words(name: str) -> tuple[str, ...]:
    def parts(chunk: str) -> list[str]:
        found = _RUN_TOGETHER.findall(chunk.casefold())
        return found if "".join(found) == chunk.casefold() else []

    text = unicodedata.normalize("NFKC", name[:200])
    text = re.sub(r"(?i)(?<![^\W_])(?:[-−–] ?|[mn]_?)(?=(?:log|ln|lg)(?:p|[^a-z]|$))", " minus ", text)
    words: list[str] = []
    for chunk in re.findall(r"[^\W_]+", text):
        if found := parts(chunk):
            words += found
        else:
            for piece in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+|\d+", chunk):
                words += parts(piece) or filter(None, re.split("^(pval(?:ue)?)", piece.casefold()))
    text = " ".join(words)
    for phrase, word in _PHRASES.items():
        text = re.sub(rf"\b(?:{phrase})\b", word, text)
    return tuple(text.split())


@lru_cache(maxsize=4096)
def role(name: str, of_correlations: bool = False) -> Role | None:
    """In a table `of_correlations`, `corr_p` is not a corrected one."""
    if means("p_value", name):
        return Role.PLAIN
    words = _words(name)
    has = {kind for kind, known in _IS.items() if not known.isdisjoint(words)}
    of_p = has & {"p_value", "p", "sig", "chance"}
    is_rank = "rank" in words and {"log", "sum", "signed"}.isdisjoint(words)
    if (
        "no_evidence" in has
        or ("significance_flag" in has and "p_value" not in has)
        or is_rank
        or means("proportion", name)
        or "%" in name
        or re.search(r"[<≤] ?\d?[.,]\d", name)
    ):
        return None
    if means("adjusted_p", name) or _is_adjusted(words, bool(of_p), of_correlations):
        return Role.ADJUSTED
    if not of_p:
        return Role.DOUBTFUL if means("perhaps_p", name) else None
    if is_other_test(name):
        return Role.OTHER_TEST
    rest = set(words).difference(*(_IS[kind] for kind in ("p", "sig", "filler", "test", "not", "adjusted")))
    if "p_value" in has or not rest or ((log := logarithm(name)) and log.certain):
        return Role.QUALIFIED
    return None if rest & _IS["proportion"] or (rest and all(map(str.isdigit, rest))) else Role.DOUBTFUL


def _is_adjusted(words: tuple[str, ...], of_p: bool, of_correlations: bool) -> bool:
    said = [word for before, word in pairwise(("", *words)) if before not in _IS["not"]]
    if "corr" in said and ({"pearson", "spearman", "kendall"} & {*said} or (of_correlations and said[-1] != "corr")):
        said.remove("corr")
    if not _IS["correction"].isdisjoint(said) or said == ["q"]:
        return True
    return of_p and (not _IS["adjusted"].isdisjoint(said) or words[-1] in ("by", "q"))


def is_other_test(name: str) -> bool:
    words = _words(name)
    return not _IS["other"].isdisjoint(words) or words[:1] in (("q",), ("qe",))  # Cochran's Q


@lru_cache(maxsize=4096)
def logarithm(name: str) -> Logarithm | None:
    if means("phred", name):
        return Logarithm(PHRED, negated=True, certain=True)
    if means("minus_log10_p", name):
        return Logarithm(10, negated=True, certain=True)
    words = _words(name)
    for at, word in enumerate(words):
        if word in _IS["log"]:
            digits = next((each for each in words[at + 1 : at + 2] if each in ("10", "2", "e")), "")
            after = [each for each in words[at + 1 + bool(digits) :] if each != "of"]
            if after and after[0] in _IS["logged"]:
                continue
            base = e if word == "ln" or digits == "e" or "natural" in words else 10 if word == "lg" else None
            negated = at > 0 and words[at - 1] in _IS["minus"]
            of = next((each for each in after if each not in _IS["test"] | _IS["filler"] | {"s"}), "p")  # Student's
            is_p = of in _IS["p"] | _IS["p_value"] | _IS["correction"] | _IS["adjusted"]
            return Logarithm(base or (int(digits) if digits else None), negated, is_p or negated or digits == "10")
    return None


def names_p_values(name: str) -> bool:
    return role(name) in (Role.PLAIN, Role.QUALIFIED)


def is_weak(name: str) -> bool:
    """Such a name is as often that of a flag, or of stars."""
    words = _words(name)
    return not means("p_value", name) and (
        _IS["p_value"].isdisjoint(words) or not _IS["significance_flag"].isdisjoint(words)
    )


def stems(name: str, affix: str) -> set[str]:
    """What is left of a name without an arm's suffix, or without its prefix."""
    folded = fold(name)
    return {folded.removesuffix(fold(affix)), folded.removeprefix(fold(affix))} - {folded}


def holds(field: str, stem: str, options: ReadOptions) -> bool:
    return fold(stem) == fold(options.columns[field]) if field in options.columns else means(field, stem)
