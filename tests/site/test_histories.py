"""The quick form of `make histories`."""

import pytest

from tests.site.histories import live_through


# In seed 100, a member's very first samples fall in the middle of an earthquake.
@pytest.mark.parametrize("seed", [*range(8), 100])
def test_reuse_is_proved_after_any_history(seed):
    live_through(seed)
