import subprocess

import pytest


@pytest.mark.slow
def test_core_under_the_sanitizers(sanitized):
    result = subprocess.run([sanitized / "core_test"], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    assert result.stdout.endswith(" checks, 0 failures\n")
