"""What Driftline and the named extras need, a line each: python tools/requirements.py [EXTRA ...]

pip installs an extra only together with its project, and would compile the kernels again for it.
"""

import re
import sys
import tomllib
from collections.abc import Iterable, Iterator
from pathlib import Path

PYPROJECT = Path(__file__).parents[1] / "pyproject.toml"
PROJECT = tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))["project"]


def of_extras(extras: Iterable[str]) -> Iterator[str]:
    for extra in extras:
        for requirement in PROJECT["optional-dependencies"][extra.strip()]:
            # Given the project's own name, pip could fetch a stranger's package from PyPI.
            if own := re.fullmatch(rf"{PROJECT['name']}\[(.+)\]", requirement):
                yield from of_extras(own[1].split(","))
            else:
                yield requirement


if __name__ == "__main__":
    print(*PROJECT["dependencies"], *of_extras(sys.argv[1:]), sep="\n")
