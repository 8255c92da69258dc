"""Which column is the evidence, by its name and by its values."""

import json
import math

import pytest
from scipy import stats

from tests.support import json_lines
from tests.support.cli import run


def p_values(text, *flags):
    return [decision["p_value"] for decision in json_lines(run("decide", "-", *flags, input=text).stdout)]


def error(text, *flags):
    result = run("decide", "-", *flags, input=text, status=2)
    assert not result.stdout
    return result.stderr


def beside_an_estimate(name):
    return f'id,estimate,se,"{name}"\na,1,0.3,0.03\nb,0.1,0.3,0.76\n'


OWN = """Pr > |t|;Pr > ChiSq;ProbF;P>|z|;Pr(>|W|);Pr...t..;PR(>F);Sig. (2-tailed);Asymp. Sig. (2-sided);p-unc;Wald p
Exact Sig. [2*(1-tailed Sig.)];Significance F;P(T<=t) two-tail;P_BOLT_LMM;p_score;p_SMR;TWAS.P;NOM p-val;pval_nominal"""
INNOCENT = "correlation_pvalue adjuvant_pvalue logistic_pval login_p_value p_value_hobby pvalue_logFC holmes_p_value"
ADJUSTED = """ihw_pvalue pFDR p.adj.BY P_holm p(FWE-corr) q.value pBonf adjP p-corr pvals_corrected s_value EMP2
log10padj pvalue.bonferonni pvalue_adjst pvalue_multitest"""


@pytest.mark.parametrize("name", [*OWN.replace("\n", ";").split(";"), *INNOCENT.split()])
def test_a_table_s_own_p_value_is_taken(name):
    assert p_values(beside_an_estimate(name)) == [0.03, 0.76]


@pytest.mark.parametrize("name", ["prob", "ADD_P", "pMCMC", "anything"])
def test_a_column_that_may_be_the_p_value_is_a_question(name):
    message = error(beside_an_estimate(name))
    assert [words for words in (name, "--p-column", "--estimate-column") if words not in message] == []
    assert p_values(beside_an_estimate(name), "--p-column", name) == [0.03, 0.76]


@pytest.mark.parametrize("name", ADJUSTED.split())
def test_an_adjusted_p_value_is_never_guessed(name):
    assert "adjusted" in error(f"id,{name}\na,0.01\nb,0.5\n")
    assert p_values(f"id,{name},p\na,0.01,0.002\nb,0.5,0.4\n") == [0.002, 0.4]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,pvalue_significant\na,1\nb,0\n", "flag"),
        ("id,p\na,1\nb,0\nc,0\nd,1\n", "flag"),
        ("id,sig\na,1\nb,NA\nc,0\n", "flag"),
        ("id,sig\na,1\nb,-1\nc,0\n", "flag"),
        ("id,srm_pvalue\na,0.5\nb,0.4\n", "check on the data"),
        ("id,P_HWE\na,0.5\nb,0.4\n", "check on the data"),
        ("id,Levene F,Sig.\na,9,.003\n", "check on the data"),
        ("id,x,y,z\na,10,-20,3\nb,-8,4,2\n", "coordinate"),
        ("id,t\na,2.5\n", "degrees of freedom"),
        ("id,NegLogP\na,0.3\n", "--log-base"),
        ("id,log_raw_pvalue\na,0.3\n", "--log-base"),
        ("id,Log Student's T-test p-value\na,0.3\n", "--log-base"),
        ("id,neg|p-value,pos|p-value\na,0.3,0.7\n", "'neg|p-value' (column 2) and 'pos|p-value' (column 3)"),
    ],
)
def test_what_is_not_surely_the_evidence_is_refused_by_name(text, cause):
    assert cause in error(text)


def test_a_p_value_that_is_named_like_a_significance_flag_is_told_by_its_values():
    assert p_values("id,p_value_stars\na,0.01**\nb,0.5\n") == [0.01, 0.5]
    assert p_values("id,pvalue_flag_rollout\na,0.01\nb,0.5\n") == [0.01, 0.5]
    assert p_values("id,p,p_value_stars,pvalue_flag\na,0.01,**,1\nb,0.5,,1\n") == [0.01, 0.5]
    assert "flag" in error("id,pvalue_below_05\na,1\nb,1\n")


@pytest.mark.parametrize(("name", "start"), [("p_value", [0, 1]), ("p", [1, 1, 0]), ("Sig.", [0])])
def test_p_values_that_start_like_a_flag_are_told_by_later_rows(name, start):
    expected = [*start * 150, 0.25, 1, 0.5]
    assert p_values(f"{name}\n" + "".join(f"{p}\n" for p in expected)) == expected
    assert p_values(json.dumps([{name: p} for p in expected])) == expected
    assert "flag" in error(f"{name}\n" + "".join(f"{p}\n" for p in start * 150))


def test_slips_on_both_sides_of_the_range_refuse_only_their_rows():
    result = run("decide", "-", input="p_value\n0.01\n1.2\n0.5\n-0.1\n0.3\n7\n0.9\n", status=1)
    assert [decision["p_value"] for decision in json_lines(result.stdout)] == [0.01, 0.5, 0.3, 0.9]


@pytest.mark.parametrize(
    ("name", "cell", "flags"),
    [
        ("neg_log_10_p_value", 0.5, ()),
        ("-LOG10(pvalue)", 0.5, ()),
        ("log10p", -0.5, ()),
        ("LogWorth", 0.5, ("--p-column", "LogWorth")),
        ("-10*log10(pvalue)", 5, ()),
        ("lnP", -0.5 * math.log(10), ()),
        ("mlogp", 0.5, ("--p-column", "mlogp")),
        ("score", -0.5 * math.log2(10), ("--p-column", "score", "--log-base", 2)),
    ],
)
def test_a_logarithm_is_converted(name, cell, flags):
    assert p_values(f"id,{name}\na,{cell}\n", *flags) == pytest.approx([10**-0.5])


@pytest.mark.parametrize("name", ["df", "d.f.", "DenDF", "ddf", "df.error", "Satterthwaite df", "deg_freedom"])
def test_degrees_of_freedom_bring_a_t_test(name):
    for evidence in (f"estimate,se,{name}\n5,2,6\n", f"t,{name}\n2.5,6\n"):
        assert p_values(evidence) == pytest.approx([2 * stats.t.sf(2.5, 6)])
        assert p_values(evidence, "--alternative", "less") == pytest.approx([stats.t.cdf(2.5, 6)])


@pytest.mark.parametrize("name", ["significance_level", "p_control", "power", "sig"])
def test_a_column_that_is_plainly_no_p_value_is_no_question(name):
    assert p_values(f"z,{name}\n2,{'*' if name == 'sig' else 0.05}\n") == pytest.approx([2 * stats.norm.sf(2)])


def test_the_columns_that_were_taken_and_passed_over_are_named():
    said = run("decide", "-", "--layers", "team", input="id,team,x,y,z,t,df\na,b,10,-20,32,4.1,20\n").stderr
    assert "'z' is passed over: it looks like a coordinate" in said
    assert "from t 't', df 'df'; layer team from 'team'; ids from 'id'" in said


def magnitudes(name, logarithms, coarse=("1e-7", "1e-2", "1e0")):
    return f"P-value,{name}\n" + "".join(f"{p},{value:.4g}\n" for p, value in zip(coarse, logarithms, strict=True))


@pytest.mark.parametrize(("name", "log"), [("Log P-value", math.log), ("-log10(p)", lambda p: -math.log10(p))])
@pytest.mark.parametrize("coarse", [("1e-7", "1e-2", "1e0"), ("1.00E-08", "1.00E-03", "1.00E-01")])
def test_powers_of_ten_give_way_to_their_logarithms(name, log, coarse):
    exact = [2e-8, 3e-3, 0.2]
    text = magnitudes(name, map(log, exact), coarse)
    assert p_values(text) == pytest.approx(exact, rel=0.01)
    assert "rounded to powers of ten" in run("decide", "-", input=text).stderr
    assert p_values(text, "--p-column", "P-value") == [float(p) for p in coarse]


def test_a_power_of_ten_too_small_to_hold_agrees_with_its_logarithm():
    text = magnitudes("Log P-value", [-2073, -17, -1], ("1e-900", "1e-7", "1e0"))
    assert p_values(text) == pytest.approx([0, math.exp(-17), math.exp(-1)])


def test_powers_of_ten_that_suit_several_bases_are_a_question():
    assert "--log-base" in error(magnitudes("Log P-value", [-0.9, -0.5, -0.1], ["1e0"] * 3))


@pytest.mark.parametrize("logarithms", [(-7, -2, 0), (-1.5, -40, -3)])
def test_powers_of_ten_stay_where_they_are_exact_or_the_logarithms_are_of_something_else(logarithms):
    assert p_values(magnitudes("Log P-value", logarithms)) == [1e-7, 1e-2, 1]


def test_one_p_value_with_its_digits_shows_that_none_is_rounded_though_it_lacks_a_logarithm():
    assert p_values("P-value,Log P-value\n1e-7,-17.7\n0.034,\n1e0,-1.6\n1e-2,-5.5\n") == [1e-7, 0.034, 1, 1e-2]


def test_numbered_columns_that_may_be_p_values_are_suggested():
    text = ",0_n,0_p,1_n,1_p,p2\n0,abc,1e-9,def,0.002,17\n1,ghi,0.4,jkl,0.7,25\n"
    assert "named '0_p', '1_p' may hold p-values" in error(text)
    assert p_values(text, "--p-column", "1_p") == [0.002, 0.7]
    assert p_values("p_0,p_1,z\n0.1,0.2,0\n") == [1]
