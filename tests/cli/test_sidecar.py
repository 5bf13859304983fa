"""Contexts, bans and trusted recommenders through `sectrust node`, `peers` and `explain`."""

import pytest

from sectrust_node.cli import main
from tests.peer.rig import both_models
from tests.support import wait_until

SKILLS = {"storage": "ann", "compute": "bob"}


def tell(node, skills):
    outcomes = [
        {"subject": subject, "satisfaction": int(subject == best), "context": context}
        for context, best in skills.items()
        for subject in ("ann", "bob")
    ]
    node.post("/v1/outcomes", {"outcomes": outcomes * 10})


def witnesses(node, context):
    found = node.get(f"/v1/trust?subject=ann&context={context}", "witnesses")
    return {witness["issuer"]: witness["reason"] for witness in found}


def choices(node):
    return {
        context: node.post("/v1/choose", {"candidates": ["ann", "bob"], "context": context})[
            "choice"
        ]
        for context in SKILLS
    }


@pytest.mark.slow
@both_models
def test_the_trusted_decide_each_context_until_banned_across_a_restart(nodes, tmp_path, model):
    friend = nodes.start("--model", model)
    liars = [nodes.spawn("--api", "127.0.0.1:0", "--join", friend.url) for _ in range(2)]
    config = tmp_path / "node.toml"
    config.write_text(f'model = "{model}"\nstate = "state"\ntrusted = ["{friend.id}"]\n')
    me = nodes.start("--config", config, "--join", friend.url)
    lies = {"storage": "bob", "compute": "ann"}
    tell(friend, SKILLS)
    for liar in liars:
        tell(liar.ready(), lies)
    wait_until(lambda: me.get("/v1/status", "peers") == 3)
    wait_until(lambda: choices(me) and all(len(witnesses(me, x)) == 3 for x in SKILLS))
    assert choices(me) == SKILLS
    for context, best in SKILLS.items():
        assert (
            me.post("/v1/pick", {"candidates": ["ann", "bob"], "context": context})["subject"]
            == best
        )

    me.post("/v1/ban", {"subject": friend.id, "for_s": 3600})
    assert me.stop() == 0
    me = nodes.start("--config", config)
    assert (witnesses(me, "storage")[friend.id], choices(me)) == ("banned", lies)
    assert me.post("/v1/pick", {"candidates": [friend.id]})["subject"] is None
    me.post("/v1/unban", {"subject": friend.id})
    assert choices(me) == SKILLS


def test_peers_and_explain_show_latency_availability_bans_and_the_models_terms(nodes, capsys):
    node = nodes.start("--model", "hardened")

    def output(*args):
        assert main([*args, "--api", node.api, "--context", "storage"]) == 0
        return capsys.readouterr().out

    for ending in *[{"satisfaction": 0}] * 5, {"satisfaction": 1}, {"answered": False}:
        ticket = node.post("/v1/pick", {"candidates": ["bob"], "context": "storage"})["ticket"]
        node.post("/v1/done", {"ticket": ticket, **ending})
    node.post("/v1/ban", {"subject": "eve"})
    rows = {line.split()[0]: line for line in output("peers").splitlines() if line}
    assert rows["bob"].split()[3].endswith("s")
    assert rows["bob"].split()[4] == "90%"
    assert "banned for good" in rows["eve"]
    assert "Passed over: banned for good." in output("explain", "eve")
    text = output("explain", "bob")
    assert "Available: 90%" in text
    assert "the bad outcomes that it still remembers" in text
    assert "swings" not in text
