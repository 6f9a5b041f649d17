import os

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")
# Most tests compile a model and then fly only a few trials. `make portability` tests the build that users get.
if not os.environ.get("MIDCOURSE_EVIDENCE"):
    os.environ.setdefault("CC", "cc -Og")

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="module")
def optimised():
    """For a module that flies so many trials that the full optimisation pays for its compiling."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CC", os.environ.get("CC", "cc").removesuffix(" -Og"))
        yield
