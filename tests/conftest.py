import logging
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

pytest_plugins = ["tests.browser", "tests.servers"]

SHARED = Path(__file__).parents[2] / "shared"
NO_SHARED = "the reference sites and their data are not in ../shared"

settings.register_profile(
    "quick", derandomize=True, database=None, deadline=None, max_examples=30, suppress_health_check=list(HealthCheck)
)
settings.register_profile("long", settings.get_profile("quick"), max_examples=500)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """In CI a skip is a failure, except for the tests that need ../shared in a clone that has no such folder."""
    report = yield
    if report.skipped and os.environ.get("CI") == "true":
        reason = report.longrepr[-1]
        if SHARED.exists() or not reason.endswith(NO_SHARED):
            report.outcome = "failed"
            report.longrepr = f"CI skips nothing, but: {reason}"
    return report


@pytest.fixture(scope="session")
def shared():
    """The folder of reference sites and public data, which lies beside the checkout and is read in place."""
    if not (SHARED / "sites").is_dir():
        pytest.skip(NO_SHARED)
    return SHARED


@pytest.fixture(autouse=True)
def link_log():
    """Some commands quieten the link for the rest of their process, which here goes on to other tests."""
    yield
    logging.getLogger("twin.messaging.link").setLevel(logging.NOTSET)
