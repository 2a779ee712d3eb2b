"""From frames to checked arrays, by the same rules on every engine."""
