import gc
import logging
import os
import time

import pytest
from hypothesis import HealthCheck, settings

from tests.support.outside import SHARED_DATA, absent

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# No site in the tests lies in this zone, so code that reads the host's zone gives itself away.
os.environ["TZ"] = "Pacific/Chatham"
time.tzset()


def pytest_collection_finish():
    """Or each full collection would walk every module and test again."""
    gc.freeze()


@pytest.fixture(autouse=True)
def _log_levels_as_found():
    """A command that is run in this process sets them for good."""
    loggers = [logging.getLogger(name) for name in ("flexadr", "flexadr.cli.notes")]
    levels = [logger.level for logger in loggers]
    yield
    for logger, level in zip(loggers, levels, strict=True):
        logger.setLevel(level)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of measured data and other implementations' messages."""
    if not SHARED_DATA.is_dir():
        absent("needs third-party data in ../shared/data, which is not part of this repository")
    return SHARED_DATA
