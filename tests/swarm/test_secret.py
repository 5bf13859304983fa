import pytest

from sectrust_node.common.errors import InputError
from sectrust_node.swarm import secret
from sectrust_node.swarm.secret import await_secret, ensure_secret


def test_a_member_waits_for_the_secret_that_the_observer_creates(tmp_path, monkeypatch, capsys):
    path, created = tmp_path / "token", []
    monkeypatch.setattr(secret.time, "sleep", lambda _: created.append(ensure_secret(None, path)))
    assert [await_secret(None, path)] == created == [ensure_secret(None, path)]
    assert "waiting for the observer" in capsys.readouterr().err


@pytest.mark.parametrize("read", [await_secret, ensure_secret])
def test_a_given_secret_overrides_the_file(read, tmp_path):
    assert read(" given\n", tmp_path / "token") == "given"
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("read", [await_secret, ensure_secret])
@pytest.mark.parametrize(("text", "cause"), [("\n", "holds no token"), ("a\nb", "one line")])
def test_a_file_must_hold_one_line(read, text, cause, tmp_path):
    (tmp_path / "token").write_text(text)
    with pytest.raises(InputError, match=cause):
        read(None, tmp_path / "token")
