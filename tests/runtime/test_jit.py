"""Compilation and its cache, mostly tried in fresh interpreters on a three-file package."""

import os
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import pytest
from numba.extending import overload

import backdate
from backdate.runtime import progress
from backdate.runtime.jit import COMPILING, kernel

FILES = {
    "sizes.py": "EXTRA = 0\n",
    "inner.py": "from backdate.runtime.jit import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n",
    "outer.py": (
        "import numpy as np\nfrom backdate.runtime.jit import kernel\nfrom inner import twice\n"
        "from sizes import EXTRA\n"
        "@kernel(fastmath=True, no_cfunc_wrapper=True)\ndef run(x):\n    return twice(np.empty(x).size) + EXTRA\n"
    ),
}
SCRIPT = (
    "import sys, outer; print(outer.run(4), len(outer.run.stats.cache_hits), 'scipy.linalg' in sys.modules)"
)


def run(path, temporary, script=SCRIPT):
    """Returns the kernel's answer, whether it came from the cache, and whether scipy.linalg was loaded."""
    environment = {k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    environment |= {
        "PYTHONPATH": os.pathsep.join([str(path), str(Path(backdate.__file__).parents[1])]),
        "HOME": os.devnull,  # nothing can be created under it, even by root
        "TMPDIR": str(temporary),
    }
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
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


@pytest.mark.parametrize(
    "change",
    [
        "del caching._CacheLocator",
        "caching.FunctionCache.__init__ = lambda self, function, another: None",
        "del caching.Cache._load_overload, caching.Cache._save_overload, caching.Cache.flush",
        "del caching._CacheLocator, cpu._options_mixin.no_cfunc_wrapper",
    ],
)
def test_a_numba_with_other_internals_compiles_plainly(change, tmp_path):
    for name, source in FILES.items():
        (tmp_path / name).write_text(source)
    assert run(tmp_path, tmp_path, f"from numba.core import caching, cpu; {change}; {SCRIPT}")[:2] == [
        "8",
        "0",
    ]


@pytest.mark.parametrize("enabled", [True, False])
def test_compiling_is_announced_while_it_lasts(enabled, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    shown = []

    def wait_for(text):
        for _ in range(500 if enabled else 15):
            shown.extend(capsys.readouterr().err.splitlines())
            if shown[-1:] == [text + "..."]:
                return
            time.sleep(0.02)

    def slow_to_compile():
        pass

    @overload(slow_to_compile)
    def _():
        wait_for(COMPILING)
        return lambda: 7

    with progress.Progress(enabled) as display:
        display.stage("Fitting")
        wait_for("Fitting")
        assert kernel(cache=False)(lambda: slow_to_compile())() == 7
        wait_for("Fitting")
    assert shown == ["Fitting...", COMPILING + "...", "Fitting..."] * enabled


def test_a_study_takes_only_the_kernels_that_it_needs():
    script = """
import numpy as np, backdate
from backdate.fitting.estimators import make_estimator
from backdate.solver import cold_start, ridged, warm_start
from backdate.solver.perfect import walk

def report():
    kernels = warm_start._walk, cold_start._fit_unit, walk._walk, ridged.fit_ridged
    print("".join(str(len(each.signatures)) for each in kernels))

study = backdate.Study(unit="store", time="week", outcome="sales", onset_column="launched", estimator="auto")
study.fit(backdate.example_campaign(treated=20, donors=300), progress=False)
report()
panel = np.random.default_rng(0).normal(size=(301, 60))
for donors, cut in (300, 50), (40, 2), (300, 2):  # no perfect fit; one in a small pool; one in a large pool
    make_estimator("sc", panel[1 : donors + 1]).fit(panel[:1] / (2 if cut == 2 else 1), [[cut]], [[60]])
    report()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["0000", "1000", "1100", "1110"]
