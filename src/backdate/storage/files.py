"""List and delete files, which Delta leaves to others: on this machine, in an object store, or through Hadoop."""

from __future__ import annotations

import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol


class Files(Protocol):
    """One folder."""

    def names(self, path: str = "") -> list[str]:
        """What lies directly in it, or in a folder within it."""

    def remove(self, path: str) -> None:
        """Delete a folder within it and all that it holds, if it is there."""


class LocalFiles:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def names(self, path: str = "") -> list[str]:
        return [each.name for each in (self._folder / path).glob("*")]

    def remove(self, path: str) -> None:
        with suppress(FileNotFoundError):
            shutil.rmtree(self._folder / path)


class ObjectFiles:
    """Through `deltalake`, with the credentials that it uses for the tables."""

    def __init__(self, uri: str) -> None:
        from deltalake.fs import DeltaStorageHandler

        self._handler = DeltaStorageHandler(uri)

    def names(self, path: str = "") -> list[str]:
        from pyarrow.fs import FileSelector

        found = self._handler.get_file_info_selector(FileSelector(path, allow_not_found=True))
        return [each.base_name for each in found]

    def remove(self, path: str) -> None:
        with suppress(FileNotFoundError):
            self._handler.delete_dir(path)


class HadoopFiles:
    """Through Spark's JVM, with the cluster's credentials. Raises where a session offers none."""

    def __init__(self, spark: Any, uri: str) -> None:
        self._path = spark._jvm.org.apache.hadoop.fs.Path
        self._root = self._path(uri)
        self._system = self._root.getFileSystem(spark._jsparkSession.sessionState().newHadoopConf())

    def names(self, path: str = "") -> list[str]:
        folder = self._path(self._root, path) if path else self._root
        found = self._system.listStatus(folder) if self._system.exists(folder) else []
        return [each.getPath().getName() for each in found]

    def remove(self, path: str) -> None:
        self._system.delete(self._path(self._root, path), True)
