import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

from fieldsim.backends.cuda import device
from fieldsim.errors import Unavailable
from tests.standin.fake_cupy import FakeCupy

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
pytest.register_assert_rewrite("tests.support")


@pytest.fixture(scope="session", autouse=True)
def _private_kernel_cache(tmp_path_factory):
    """One cache for all workers, which starts empty and leaves the user's own alone."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FIELDSIM_CACHE", str(shared / "kernels"))
        patch.setenv("OPENBLAS_NUM_THREADS", "1")
        yield


@pytest.fixture(scope="session")
def data():
    """The public recordings that docs/validation.md names."""
    if not (folder := os.environ.get("FIELDSIM_TEST_DATA")):
        pytest.skip("set FIELDSIM_TEST_DATA to a folder with the public EEG recordings")
    return Path(folder).absolute()


def _cuda_on(kind, monkeypatch):
    if kind == "gpu":
        try:
            device.Device(0)
        except Unavailable as error:
            pytest.skip(f"no GPU: {str(error).partition('. ')[0]}")
        return None
    if not shutil.which("g++"):
        pytest.skip("running CUDA on the CPU needs g++")
    stand_in = FakeCupy()
    monkeypatch.setattr(device, "import_cupy", lambda: stand_in)
    return stand_in


_GPUS = ["stand-in", pytest.param("gpu", marks=pytest.mark.gpu)]


@pytest.fixture(params=_GPUS)
def cuda(request, monkeypatch):
    """Makes the cuda back end available: once on the CPU, and once on a real device."""
    _cuda_on(request.param, monkeypatch)


@pytest.fixture
def stand_in(monkeypatch):
    return _cuda_on("stand-in", monkeypatch)


@pytest.fixture(params=["numpy", "cpu", *_GPUS])
def backend(request, monkeypatch):
    if request.param in ("numpy", "cpu"):
        return request.param
    _cuda_on(request.param, monkeypatch)
    return "cuda"


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command line in this process, in an empty folder."""
    from fieldsim.cli import main
    from tests.support import Finished

    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        with pytest.raises(SystemExit) as exit_:
            main([str(each) for each in arguments])
        return Finished(exit_.value.code or 0, *capsys.readouterr())

    return call
