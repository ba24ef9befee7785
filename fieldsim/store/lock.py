"""One writer for each store. The system releases the lock when its holder dies."""

import fcntl
from pathlib import Path
from typing import BinaryIO

from fieldsim.errors import BadInput, warn
from fieldsim.store.layout import CHECKPOINTS, METADATA

_EMPTY_GROUP = b'{"zarr_format": 3, "node_type": "group", "attributes": {}}\n'


def lock(store: Path) -> BinaryIO:
    """Hold the store until the returned file is closed."""
    # This file is never replaced, and unlike a file of its own it does not puzzle Zarr.
    (store / CHECKPOINTS).mkdir(exist_ok=True)
    file = (store / CHECKPOINTS / METADATA).open("ab", buffering=0)
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        raise BadInput(
            f"another process is writing to {store}. Stop it, or choose another output."
        ) from None
    except OSError:
        warn(f"the file system of {store} has no locks. See that no other run writes there.")
    if file.tell() == 0:
        file.write(_EMPTY_GROUP)
    return file
