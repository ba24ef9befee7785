#!/usr/bin/env bash
# Install a wheel, or a git URL, with only its core dependencies in an empty environment outside
# the checkout, and run the main job there on a small sheet.
set -euo pipefail
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
uv venv --quiet --python "${PYTHON:-python3}" "$folder/env"
uv pip install --quiet --python "$folder/env" "$1"
cd "$folder"
export PATH="$folder/env/bin:$PATH" FIELDSIM_CACHE="$folder/cache"

fieldsim init
fieldsim run run.toml -o alpha.zarr --backend cpu \
    --set "grid.shape=[64,64]" --set "grid.spacing=4 mm" --set record.tile=4
fieldsim dispersion alpha.zarr --plot alpha.png --json |
    python -c 'import json, sys; assert 11.5 < json.load(sys.stdin)["frequency_hz"] < 12.5'
test -s alpha.png

fieldsim init tiny.toml --run tiny
fieldsim run tiny.toml --dry-run
python -c 'from fieldsim.eeg.classifying.classifier import SHIPPED_INDEX; SHIPPED_INDEX.read_text()'

fieldsim export alpha.zarr -o alpha.edf --electrode 0,0
refusal=$(fieldsim track alpha.edf -o table.csv 2>&1 || true)
[[ $refusal == *"pip install '.[eeg]'"* ]]
echo "The installed package works."
