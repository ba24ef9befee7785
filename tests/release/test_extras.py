import sys

import pytest

from tests.release.test_stored_formats import FORMAT_1


@pytest.mark.parametrize(
    ("module", "command"),
    [
        ("mne", "track a.edf -o out.csv"),
        ("pymatreader", "fit a.mat -o out.csv"),
        ("sklearn.linear_model", "train labels.csv -o out.json"),
    ],
)
def test_a_missing_extra_names_its_install_command(cli, tmp_path, monkeypatch, module, command):
    monkeypatch.setitem(sys.modules, module, None)
    for name in ("a.edf", "a.mat"):
        (tmp_path / name).write_bytes(b"0" * 512)
    (tmp_path / "labels.csv").write_text(f"recording,label\n{FORMAT_1 / 'track.csv'},awake\n")
    done = cli(*command.split())
    assert done.status == 2
    assert "pip install '.[eeg]'" in done.err
