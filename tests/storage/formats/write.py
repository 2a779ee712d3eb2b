"""Write the folder of today's format, once: python -m tests.storage.formats.write"""

import os
import shutil
import tempfile

from backdate.results.schemas import FORMAT_VERSION
from tests.storage.test_formats import FORMATS, STUDIES

if __name__ == "__main__":
    output = str(FORMAT_VERSION)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)  # so that no path of this machine is stored
        shutil.copy(FORMATS / "panel.csv", folder)
        for engine in ("local", "spark"):
            for prefix, study in STUDIES.items():
                study.fit("panel.csv", engine=engine, output=output, run_id=prefix + engine)
        no_table = shutil.ignore_patterns(".*", "ml*", "_staged_commits")
        shutil.copytree(output, FORMATS / output, ignore=no_table)
