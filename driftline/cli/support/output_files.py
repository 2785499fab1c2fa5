"""Writing files without harm to those that exist."""

import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from driftline.errors import UserError, WriteError


def check_distinct(inputs: Mapping[str, Path], outputs: Mapping[str, Path | None]) -> None:
    """Refuse an output that is an input or another output, under any name."""
    taken = dict(inputs)
    for option, path in outputs.items():
        if path is None:
            continue
        for role, other in taken.items():
            if _is_same(path, other):
                raise UserError(f"{option} {path} would overwrite the {role}; choose another name")
        taken[f"{option} file"] = path


def _is_same(one: Path, other: Path) -> bool:
    with suppress(OSError):
        return one.samefile(other)
    return os.path.realpath(one) == os.path.realpath(other)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write to, which takes the place of `path` if all goes well."""
    try:
        if path.is_dir():
            raise WriteError(f"{path}: is a directory")
        if path.exists() and not path.is_file():  # a pipe or a device
            yield path
            return
        target = Path(os.path.realpath(path))
        with TemporaryDirectory(prefix=".driftline-", dir=target.parent) as directory:
            draft = Path(directory, path.name)
            yield draft
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
    except OSError as error:
        raise WriteError(f"{path}: {error.strerror}") from None
