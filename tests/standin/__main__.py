"""`python -m tests.standin ...` is `fieldsim ...` with two stand-in GPUs, for other processes."""

import json
import os

from fieldsim.cli import main
from tests.standin import install

install().switch_on(devices=2, **json.loads(os.environ.get("STAND_IN", "{}")))
main()
