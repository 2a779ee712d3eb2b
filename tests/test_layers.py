"""import-linter keeps the layers in order. These are the rules of shape that it has no contract for."""

from graphlib import TopologicalSorter
from pathlib import Path

import grimp

import backdate


def test_no_modules_import_each_other_in_a_circle():
    graph = grimp.build_graph("backdate", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(imports)


def test_few_modules_lie_loose_at_the_top():
    assert len(list(Path(backdate.__file__).parent.glob("*.py"))) <= 5
