"""Other tools' intervals, offered for comparison."""
