"""From text to values: ids, amounts and times."""
