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


@pytest.fixture(scope="session")
def shared_data():
    """The folder of measured data and other implementations' messages."""
    if not SHARED_DATA.is_dir():
        absent("needs third-party data in ../shared/data, which is not part of this repository")
    return SHARED_DATA
