"""Find the Delta Lake jars for a Spark that we start ourselves."""

from __future__ import annotations

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

from backdate.core.errors import SetupError

JARS_VARIABLE = "BACKDATE_DELTA_JARS"

_POM = """<project><modelVersion>4.0.0</modelVersion>
<groupId>backdate</groupId><artifactId>jars</artifactId><version>1</version>
<dependencies><dependency><groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version></dependency>
</dependencies></project>"""


def cache_folder() -> Path:
    """Where jars fetched with Maven and Spark's own log are kept."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "backdate"


def coordinate() -> str:
    """The Maven coordinate of the jar that matches the installed pyspark and delta-spark."""
    try:
        spark, delta = metadata.version("pyspark"), metadata.version("delta-spark")
    except metadata.PackageNotFoundError as error:
        raise SetupError(f"The Spark engine needs {error.name}: install backdate's `spark` extra.") from None
    # From 4.1 on, Delta publishes one jar for each Spark minor version.
    line = "" if delta.startswith("4.0.") else "_" + ".".join(spark.split(".")[:2])
    return f"io.delta:delta-spark{line}_2.13:{delta}"


def jar_settings() -> Iterator[dict[str, str]]:
    """Yield Spark settings that may supply the jars, best first. The caller stops at the first that starts."""
    if given := os.environ.get(JARS_VARIABLE):
        yield _local([Path(part) for part in given.split(",")])
        return
    cached = cache_folder() / coordinate().replace(":", "-")
    if not cached.is_dir():
        # Spark's resolver ignores the mirrors in Maven's settings.xml, so where there are any Maven goes first.
        maven_first = _has_mirror()
        if not (maven_first and _fetch_with_maven(cached)):
            yield {"spark.jars.packages": coordinate()}
            if maven_first or not _fetch_with_maven(cached):
                return
    yield _local([cached])


def _local(paths: list[Path]) -> dict[str, str]:
    jars = [jar for path in paths for jar in (sorted(path.glob("*.jar")) if path.is_dir() else [path])]
    absent = [str(jar) for jar in jars if not jar.is_file()] if jars else [str(path) for path in paths]
    if absent:
        raise SetupError(
            f"There is no jar at {absent[0]}: set {JARS_VARIABLE} to a folder with {coordinate()} "
            "and its dependencies."
        )
    return {"spark.jars": ",".join(jar.resolve().as_uri() for jar in jars)}


def _has_mirror() -> bool:
    settings = Path.home() / ".m2" / "settings.xml"
    return settings.is_file() and b"<mirror>" in settings.read_bytes()


def _fetch_with_maven(target: Path) -> bool:
    if not (maven := shutil.which("mvn")):
        return False
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent) as work:
        Path(work, "pom.xml").write_text(_POM.format(*coordinate().split(":")))
        command = [maven, "-B", "-q", "dependency:copy-dependencies", "-DincludeScope=runtime"]
        command += [
            "-DexcludeGroupIds=org.scala-lang,org.slf4j",
            "-DoutputDirectory=jars",
        ]  # Spark has its own
        if subprocess.run(command, cwd=work, capture_output=True, check=False).returncode:
            return False
        if not target.exists():
            Path(work, "jars").rename(target)
    return True
