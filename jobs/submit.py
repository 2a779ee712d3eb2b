"""`backdate-job` for spark-submit, on the Spark engine even where the data is a file.

docs/how-to/databricks.md has the command.
"""

import sys

from backdate.cli.job import main

if __name__ == "__main__":
    main(["--engine=spark", *sys.argv[1:]])
