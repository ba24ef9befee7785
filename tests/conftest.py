import os
from pathlib import Path

import pytest
from hypothesis import settings

from fieldsim.errors import Unavailable
from tests import standin

# Before anything imports CuPy, as Zarr does.
_MACHINE = None if standin.why_absent() else standin.install()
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
        patch.setenv("CUPY_CACHE_DIR", str(shared / "cupy"))
        patch.setenv("OPENBLAS_NUM_THREADS", "1")
        yield


@pytest.fixture(scope="session")
def data():
    """The public recordings that docs/validation.md names."""
    if not (folder := os.environ.get("FIELDSIM_TEST_DATA")):
        pytest.skip("set FIELDSIM_TEST_DATA to a folder with the public EEG recordings")
    return Path(folder).absolute()


@pytest.fixture
def stand_in():
    """Gives CuPy a device: the CPU."""
    if _MACHINE is None:
        # Where it is meant to be tested, its absence must not pass unseen.
        assert not os.environ.get("FIELDSIM_TEST_CUPY"), standin.why_absent()
        pytest.skip(standin.why_absent())
    yield _MACHINE.switch_on()
    _MACHINE.switch_off()


def _cuda_on(request):
    from fieldsim.backends.cuda.device import Device

    if request.param == "stand-in":
        request.getfixturevalue("stand_in")
        return
    try:
        Device(0)
    except Unavailable as error:
        pytest.skip(f"no GPU: {str(error).partition('. ')[0]}")


_GPUS = ["stand-in", pytest.param("gpu", marks=pytest.mark.gpu)]


@pytest.fixture(params=_GPUS)
def cuda(request):
    """Makes the cuda back end available: once on the CPU, and once on a real device."""
    _cuda_on(request)


# Each kernel for the stand-in compiles slowly, so the quick tests leave CUDA to `cuda` above.
@pytest.fixture(params=["numpy", "cpu", pytest.param("stand-in", marks=pytest.mark.long), _GPUS[1]])
def backend(request):
    if request.param in ("numpy", "cpu"):
        return request.param
    _cuda_on(request)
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
