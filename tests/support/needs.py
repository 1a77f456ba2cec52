"""What a test needs from its machine."""

import os
import shutil

import pytest

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals or a pty")


def require(present, reason):
    """A user's machine may lack it. CI may not."""
    if not present:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def program(name):
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/usr/local/sbin")
    require(path, f"{name} is not installed")
    return path
