"""The Balancer, on a clock that the tests move."""

import subprocess
import sys
import tracemalloc
from collections import Counter
from random import Random

import pytest

from sectrust_node import Balancer, NoChoiceError, Opinion, Report, TrustEngine
from sectrust_node.trust.models import MODELS
from tests.support import Clock

both_models = pytest.mark.parametrize("model", ["sectrust", "hardened"])


class Client:
    """A provider is (seconds, outcome), with an outcome of None for no answer."""

    def __init__(self, model="hardened", seed=1, **options):
        self.clock = Clock()
        self.engine = TrustEngine("me", model, clock=self.clock, seed=seed)
        self.balancer = Balancer(self.engine, seed, **options)

    def use(self, count, context=None, **providers):
        picked = Counter()
        for _ in range(count):
            pick = self.balancer.pick(providers, context)
            took_s, outcome = providers[pick.subject]
            self.clock.now += took_s
            pick.failed() if outcome is None else pick.done(outcome)
            picked[pick.subject] += 1
        return picked


@both_models
@pytest.mark.parametrize("unit_s", [0.001, 1, 60])
def test_the_fastest_gets_most_requests_from_milliseconds_to_minutes(model, unit_s):
    providers = {name: (unit_s * took, 1) for name, took in {"a": 40, "b": 10, "c": 1}.items()}
    for seed in range(5):
        assert Client(model, seed).use(100, **providers)["c"] >= 85


@both_models
def test_trials_of_slower_providers_do_not_keep_an_untried_one_waiting(model):
    providers = {f"{took_s} s": (took_s, 1) for took_s in (0.4, 0.3, 0.25, 0.2, 0.005)}
    shares = [Client(model, seed).use(40, **providers)["0.005 s"] for seed in range(100)]
    assert sum(share < 20 for share in shares) <= 3


@both_models
def test_endless_newcomers_do_not_keep_a_recovered_provider_from_its_trial(model):
    client = Client(model)
    client.use(1, recovered=(1.5, 1))
    client.use(30, steady=(1, 1))
    providers = {"steady": (1, 1), "recovered": (0.1, 1)}
    picks = [client.use(1, **providers, **{f"new {i}": (2, 1)}) for i in range(400)]
    assert sum(picks, Counter())["recovered"] > 200


@pytest.mark.parametrize("model", MODELS)
def test_a_fast_cheat_is_not_taken_for_a_good_provider(model):
    assert Client(model).use(200, honest=(1, 1), cheat=(0.0001, 0))["cheat"] <= 2


@both_models
def test_speed_does_not_excuse_cheating_half_of_the_time(model):
    """A cheat that starts well becomes the favourite, whose bad answers must not pass for noise."""

    def cheats_picks(seed):
        client, rng = Client(model), Random(seed)
        cheats = ((0.001, rng.random() < 0.5) for _ in range(500))
        return sum(client.use(1, honest=(1, 1), cheat=cheat)["cheat"] for cheat in cheats)

    assert max(map(cheats_picks, range(8))) < 25  # by speed alone it would get nearly all 500


@both_models
def test_speed_does_not_excuse_answers_that_barely_pass(model):
    for seed in range(5):
        assert Client(model, seed).use(200, good=(1, 1), poor=(0.5, 0.55))["poor"] < 20


@both_models
def test_a_favourite_that_turns_bad_is_left_at_once(model):
    client = Client(model)
    client.use(300, fast=(0.01, 1), slow=(0.1, 1))
    assert client.use(100, fast=(0.01, 0), slow=(0.1, 1))["fast"] <= 3


@both_models
def test_a_favourite_that_slows_down_is_left_but_one_stall_is_forgiven(model):
    client = Client(model)
    client.use(300, a=(0.01, 1), b=(0.03, 1))
    client.use(1, a=(5, 1))
    assert client.use(20, a=(0.01, 1), b=(0.03, 1))["a"] >= 18
    assert client.use(20, a=(0.2, 1), b=(0.03, 1))["a"] <= 4


SLOW_PAIR = {"a": (0.2, 1), "b": (0.2, 1)}


@both_models
def test_two_bad_answers_do_not_exile_a_good_provider(model):
    client = Client(model)
    client.use(300, fast=(0.01, 1), **SLOW_PAIR)
    client.use(2, fast=(0.01, 0))
    client.use(1500, fast=(0.01, 1), **SLOW_PAIR)
    assert client.use(100, fast=(0.01, 1), **SLOW_PAIR)["fast"] > 90


def test_forgetting_a_provider_ends_its_rest():
    client = Client()
    client.use(5, fast=(0.01, 0))
    client.engine.forget("fast")
    assert client.use(200, fast=(0.01, 1), **SLOW_PAIR)["fast"] > 100


@pytest.mark.parametrize(
    ("model", "mishap"), [("hardened", 0), ("hardened", None), ("sectrust", None)]
)
def test_mishaps_that_all_providers_have_do_not_cost_the_fastest_its_share(model, mishap):
    client, rng, picked = Client(model), Random(1), Counter()
    for _ in range(1000):
        outcome = mishap if rng.random() < 0.05 else 1
        picked += client.use(1, fast=(0.01, outcome), a=(0.2, outcome), b=(0.2, outcome))
    assert picked["fast"] > 700


@both_models
def test_a_provider_that_was_given_a_zero_for_its_first_silence_is_probed(model):
    client = Client(model)
    client.use(1, fast=(1, None))
    client.engine.record("fast", 0)
    assert client.use(500, fast=(0.01, 1), **SLOW_PAIR)["fast"] > 200


@both_models
def test_requests_in_flight_spread(model):
    client = Client(model)
    client.use(200, a=(1, 1), b=(1, 1), c=(1, 1))
    load = Counter(client.balancer.pick(["a", "b", "c"]).subject for _ in range(60))
    assert min(load[name] for name in "abc") >= 10


@both_models
def test_a_silent_provider_is_probed_ever_more_rarely_and_regains_its_share(model):
    client, slow = Client(model), (0.1, 1)
    client.use(100, fast=(0.01, 1), slow=slow)
    trust = client.engine.explain("fast").deals
    early, late = (client.use(600, fast=(1, None), slow=slow)["fast"] for _ in "12")
    assert 1 <= late < early <= 6
    assert client.engine.explain("fast").deals == trust
    client.use(700, fast=(0.01, 1), slow=slow)
    assert client.use(100, fast=(0.01, 1), slow=slow)["fast"] >= 95


@both_models
def test_a_known_cheat_is_not_the_fallback_for_a_silent_provider(model):
    client = Client(model)
    client.use(30, good=(0.1, 1), cheat=(0.1, 0))
    assert client.use(30, good=(1, None), cheat=(0.1, 0)) == {"good": 30}


@both_models
def test_a_newcomer_is_tried_and_wins_if_it_is_faster(model):
    client, old = Client(model), dict.fromkeys("abc", (0.1, 1))
    client.use(500, **old)
    assert client.use(400, **old, new=(0.01, 1))["new"] > 200


@both_models
def test_an_endless_flood_of_newcomers_gets_a_small_share(model):
    client = Client(model)
    client.use(100, good=(0.1, 1))
    floods = ({f"sybil-{n}-{k}": (0.001, 0) for k in range(10)} for n in range(500))
    assert sum(client.use(1, good=(0.1, 1), **flood)["good"] for flood in floods) >= 475


@both_models
def test_the_first_pick_follows_what_the_engine_knows(model):
    for seed in range(10):
        engine = TrustEngine("me", model, trusted=["carol"])
        engine.hear(Report("carol", {"good": Opinion(1, 1, 20), "bad": Opinion(0, 0, 20)}))
        assert Balancer(engine, seed).pick(["bad", "stranger", "good"]).subject == "good"


def test_contexts_have_their_own_latencies_and_outcomes():
    client = Client()
    assert client.use(50, "storage", a=(0.01, 1), b=(0.1, 1))["a"] > 40
    assert client.use(50, "compute", a=(0.1, 1), b=(0.01, 1))["b"] > 40
    assert client.engine.explain("a", context="storage").deals > 40
    assert client.engine.explain("a").deals == 0


def test_a_ban_holds_from_the_next_pick_until_it_ends():
    client, providers = Client(), {"a": (0.01, 1), "b": (0.1, 1)}
    client.use(50, **providers)
    client.engine.ban("a", for_s=100)
    assert client.use(200, **providers) == {"b": 200}
    with pytest.raises(NoChoiceError, match="banned"):
        client.balancer.pick(["a"])
    client.clock.now += 100
    assert client.use(20, **providers)["a"] > 15


def test_an_outcome_recorded_on_the_engine_counts_in_the_next_pick():
    client = Client()
    client.use(50, a=(0.01, 1), b=(0.02, 1))
    for _ in range(20):
        client.engine.record("a", 0)
    picks = [client.balancer.pick(["a", "b"]) for _ in range(5)]
    assert all(pick.subject == "b" or "trial" in pick.reason for pick in picks)


def test_bad_strangers_do_not_lock_out_later_ones_by_lowering_the_prior():
    client = Client(min_trust=0.3)
    for number in range(8):
        client.engine.record(f"cheat-{number}", 0)
    assert client.engine.score("new").trust < 0.3
    assert client.balancer.pick(["cheat-0", "new"]).subject == "new"
    assert client.engine.choose(["cheat-0", "new"], min_trust=0.3) == "new"
    with pytest.raises(NoChoiceError, match=r"trust of 0\.3"):
        client.balancer.pick(["cheat-0"])


def test_under_sectrust_the_error_says_why_no_stranger_qualifies():
    with pytest.raises(NoChoiceError, match="Under sectrust a stranger scores 0"):
        Client("sectrust", min_trust=0.2).balancer.pick(["a"])


def test_only_the_first_ending_of_a_pick_counts():
    client = Client()
    pick = client.balancer.pick(["a"])
    with pytest.raises(ValueError, match="outcome"):
        pick.done(2)
    pick.done(1)
    pick.done(0)
    pick.failed()
    cancelled = client.balancer.pick(["a"])
    cancelled.cancel()
    cancelled.done(0)
    assert client.engine.explain("a").deals == 1
    assert client.balancer.pick(["a"]).reason.startswith("it has the least expected cost")


def test_a_pick_gives_its_reason_and_figures():
    client = Client()
    client.use(1, a=(0.25, 1))
    client.balancer.pick(["a"])
    assert "latency 250.0 ms, 1 in flight" in client.balancer.pick(["a"]).reason
    client.use(1, b=(1, None))
    assert "did not answer" in client.balancer.pick(["b"]).reason


def test_forgotten_picks_stop_counting_as_load():
    client, providers = Client(), {"fast": (0.01, 1), "slow": (0.1, 1)}
    client.use(50, **providers)
    for _ in range(100):
        client.balancer.pick(["fast"])
    assert client.use(10, **providers)["fast"] == 0
    client.clock.now += 60
    assert client.use(10, **providers)["fast"] >= 9


def test_memory_is_bounded_when_picks_are_never_finished(monkeypatch):
    balancer, count = Client("alone").balancer, 500
    for bound in "MAX_OPEN", "MAX_PROVIDERS":
        monkeypatch.setattr(f"sectrust_node.trust.picking.{bound}", count // 2)

    def grown(start):
        for number in range(start, start + count):
            balancer.pick([f"p{number:06}" if number % 2 else "same"])
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        sizes = [grown(step * count) for step in range(4)]
    finally:
        tracemalloc.stop()
    assert sizes[3] < 1.1 * sizes[1]


def test_a_clock_that_stands_or_steps_back_does_no_harm():
    client = Client()
    assert client.use(50, a=(0, 1), b=(0, 0))["a"] >= 48
    assert client.use(50, a=(-5, 1), b=(-5, 0))["a"] >= 48


def test_a_seed_repeats_its_picks():
    providers = dict.fromkeys("abcdefgh", (0.1, 1))
    first, again, other = (Client(seed=seed).use(30, **providers) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    ("arguments", "error"),
    [(["ab"], "list of"), ([None], "list of"), ([["a", 1]], "string"), ([["a"], 1], "context")],
)
def test_bad_arguments_are_named(arguments, error):
    with pytest.raises(ValueError, match=error):
        Client().balancer.pick(*arguments)


def test_no_candidates():
    with pytest.raises(NoChoiceError, match="no candidates"):
        Client().balancer.pick([])


def test_it_loads_no_network_library():
    script = "import sys; from sectrust_node import Balancer; print('aiohttp' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"
