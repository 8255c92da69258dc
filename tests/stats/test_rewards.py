"""The constant-time sum of LORD++, SAFFRON and ADDIS, against the direct one."""

import numpy as np
import orjson
import pytest
from scipy.special import zeta

from layerfdr import Session
from layerfdr.stats.rules.rewards import FadingRewards
from layerfdr.stats.sequences import JavanmardMontanari, Power, harmonic

pytestmark = pytest.mark.filterwarnings("ignore:.*exactly 0")  # zeros are among the edge cases


def gamma(sequence, j):
    j = np.asarray(j, dtype=float)
    if sequence == "jm":
        return 0.07720838 * np.log(np.maximum(j, 2)) / (j * np.exp(np.sqrt(np.log(j))))
    if "power" in sequence:
        return j ** -sequence["power"] / zeta(sequence["power"])
    return (j <= sequence["horizon"]) / sequence["horizon"]


def bursty_p_values(tests):
    """Busy stretches, and long quiet ones in which only old discoveries hold the level up."""
    rng = np.random.default_rng(tests)
    busy = (np.arange(tests) // (tests // 10)) % 3 == 0
    return np.where(busy & (rng.random(tests) < 0.2), 0.0, rng.random(tests))


@pytest.mark.parametrize(
    ("method", "sequence", "tests"),
    [
        ("lord++", "jm", 1_000_000),
        ("saffron", {"power": 1.6}, 1_000_000),
        ("addis", {"power": 1.6}, 1_000_000),
        ("lord++", {"power": 1.001}, 30_000),
        ("lord++", {"power": 4}, 30_000),
        ("saffron", {"power": 40}, 30_000),
        ("saffron", "jm", 30_000),
        ("lord++", {"horizon": 1}, 3_000),
        ("addis", {"horizon": 900}, 30_000),
    ],
)
@pytest.mark.slow
def test_levels_stay_within_1e_8_of_the_direct_sum(method, sequence, tests):
    p = bursty_p_values(tests)
    decisions = Session(method, 0.05, sequence=sequence).test_many(p)
    low, high, w0 = {"lord++": (-1, 1, 0.005), "saffron": (0.5, 1, 0.025), "addis": (0.25, 0.5, 0.025)}[method]
    after = np.cumsum((low < p) & (p <= high))
    found = decisions.discovery.nonzero()[0]
    assert len(found) > 20 or sequence == {"horizon": 1}
    for t in [*range(300), *np.random.default_rng(0).integers(tests, size=300), tests - 1]:
        clock = after[t - 1] if t else 0
        earned_at = np.concatenate([[0], after[found[found < t]]])
        rewards = np.concatenate([[w0, 0.05 - w0], np.full(len(earned_at), 0.05)])[: len(earned_at)]
        direct = (rewards * gamma(sequence, clock - earned_at + 1)).sum()
        if method != "lord++":
            direct = min(low, (high - low) * direct)
        assert decisions.levels["hypothesis"][t] == pytest.approx(direct, rel=1e-8, abs=0)


@pytest.mark.parametrize(("spec", "sequence"), [("jm", JavanmardMontanari()), ({"power": 1.6}, Power.of(1.6))])
def test_a_reward_is_still_right_after_a_hundred_billion_ticks(spec, sequence):
    kernel = FadingRewards(sequence).kernel
    for blocks in (0, 10, 10**4, 10**7, 10**9):
        left = kernel.folded[0] * np.exp(blocks * np.log1p(-np.minimum(kernel.fading, 1 - 1e-16)))
        assert left @ kernel.unfolded[:, 0] == pytest.approx(gamma(spec, 64 * (blocks + 2) + 1), rel=1e-9, abs=0)


@pytest.mark.parametrize("method", ["lord++", "saffron", "addis"])
def test_snapshots_change_no_bit_and_do_not_grow(method):
    p = bursty_p_values(40_000)
    whole = Session(method).test_many(p).levels["hypothesis"]
    session, parts, sizes = Session(method), [], []
    for chunk in np.split(p, np.sort(np.random.default_rng(1).integers(len(p), size=300))):
        parts.append(session.test_many(chunk).levels["hypothesis"])
        sizes.append(len(orjson.dumps(session.procedure.dump())))
        session = Session.restore(session.snapshot())
    assert np.array_equal(np.concatenate(parts), whole)
    assert max(sizes) < 8_000


@pytest.mark.parametrize("s", [1.001, 1.2, 1.6, 3, 30])
def test_zeta(s):
    assert Power.of(s).scale == pytest.approx(1 / zeta(s), rel=1e-13)


@pytest.mark.parametrize("n", [1, 2, 63, 64, 65, 5000])
def test_harmonic_numbers(n):
    assert harmonic(n) == pytest.approx((1 / np.arange(1, n + 1)).sum(), rel=1e-14)
