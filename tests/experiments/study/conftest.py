import pytest

from tests.experiments.study.desk import GOOD_ARM, Desk

BAD_ARMS = """
[arms.raises]
env = "user_cart:Raising-v0"
[arms.dies]
env = "user_cart:Dying-v0"
"""


@pytest.fixture(scope="session")
def local_study(tmp_path_factory):
    """Two good runs among four bad ones, on two workers: the desk, exit status and messages."""
    desk = Desk(tmp_path_factory.mktemp("local"), BAD_ARMS + GOOD_ARM)
    return desk, *desk.compare("--jobs", "2")
