"""The kernel cache, tried in fresh interpreters on a three-file package."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import backdate

FILES = {
    "sizes.py": "EXTRA = 0\n",
    "inner.py": "from backdate.jit import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n",
    "outer.py": (
        "import numpy as np\nfrom backdate.jit import kernel\nfrom inner import twice\n"
        "from sizes import EXTRA\n"
        "@kernel(fastmath=True)\ndef run(x):\n    return twice(np.empty(x).size) + EXTRA\n"
    ),
}
SCRIPT = (
    "import sys, outer; print(outer.run(4), len(outer.run.stats.cache_hits), 'scipy.linalg' in sys.modules)"
)


def run(path, temporary):
    """Returns the kernel's answer, whether it came from the cache, and whether scipy.linalg was loaded."""
    environment = {k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    environment |= {
        "PYTHONPATH": os.pathsep.join([str(path), str(Path(backdate.__file__).parents[1])]),
        "HOME": os.devnull,  # nothing can be created under it, even by root
        "TMPDIR": str(temporary),
    }
    done = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


pytestmark = pytest.mark.skipif(os.name != "posix", reason="the unwritable folders are built the POSIX way")


def test_an_unwritable_install_caches_and_notices_an_edit_to_what_a_kernel_imports(tmp_path):
    install = tmp_path / "install"
    install.mkdir()
    (install / "__pycache__").touch()  # a file in its place: unlike permissions, that stops root too
    for name, source in FILES.items():
        (install / name).write_text(source)
    assert run(install, tmp_path)[:2] == ["8", "0"]
    assert run(install, tmp_path) == ["8", "1", "False"]
    (install / "inner.py").write_text(FILES["inner.py"].replace("2 * x", "10 * x"))
    assert run(install, tmp_path)[:2] == ["40", "0"]
    (install / "sizes.py").write_text("EXTRA = 100\n")
    assert run(install, tmp_path)[:2] == ["140", "0"]


def test_a_zip_shipped_to_a_new_path_finds_its_cache(tmp_path):
    with zipfile.ZipFile(tmp_path / "first.zip", "w") as archive:
        for name, source in FILES.items():
            archive.writestr(name, source)
    assert run(tmp_path / "first.zip", tmp_path)[:2] == ["8", "0"]
    assert run((tmp_path / "first.zip").rename(tmp_path / "second.zip"), tmp_path)[:2] == ["8", "1"]


def test_the_solvers_own_kernels_load_without_the_compilers_heavy_imports():
    """One innocent NumPy call in a kernel, such as np.finfo, makes loading it import scipy.linalg."""
    script = (
        "import sys, numpy as np; from backdate.fitting.estimators import make_estimator;"
        "panel, cuts = np.random.default_rng(0).normal(size=(41, 9)), np.array([[7, 2]]);"
        "[make_estimator(name, panel[1:]).fit(panel[:1], cuts, cuts + 2) for name in ('sc', 'sdid')];"
        "print('scipy.linalg' in sys.modules)"
    )
    for _ in range(2):  # the first run may have to compile
        done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["False"]
