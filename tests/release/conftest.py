import pytest

from tests.release.builds import RELEASES, ROOT, Build, in_history, install


@pytest.fixture(scope="session", params=RELEASES)
def release(request, need, tmp_path_factory):
    commit = request.param
    need(in_history(commit), f"the release {commit} is not in this checkout's git history")
    return install(commit, tmp_path_factory.mktemp(commit)).check_imports()


@pytest.fixture(scope="session")
def today():
    return Build(ROOT, ROOT).check_imports()
