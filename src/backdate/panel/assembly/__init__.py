"""From rows to arrays, for any group of whole units."""
