"""Put a random secret in each file that is named, unless it holds one already."""

import secrets
import sys
from pathlib import Path

for path in map(Path, sys.argv[1:]):
    if not path.exists() or not path.read_text().strip():
        path.write_text(secrets.token_hex(32) + "\n")
    # Each image runs as a different user. A secret is kept private by who mounts its volume.
    path.chmod(0o644)
