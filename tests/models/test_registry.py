"""A built-in kind is declared by its file alone."""

import subprocess
import sys

import pytest

from driftline.models.registry import BUILT_IN, find_kind
from tests.commands import ROOT


@pytest.mark.parametrize("kind", BUILT_IN)
def test_each_file_declares_the_kind_of_its_name(kind):
    assert find_kind(kind).model_fields["kind"].default == kind


def test_loading_a_kind_imports_no_other():
    script = """
import sys
from driftline.models.registry import find_kind
find_kind("dc_motor")
print(*(name for name in sys.modules if name.startswith("driftline.models.kinds.")))
"""
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True)
    assert loaded.split() == ["driftline.models.kinds.dc_motor"]
