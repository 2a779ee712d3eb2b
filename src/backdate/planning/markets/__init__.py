"""Choose the units for a test: search on a panel's earlier dates, and report on its later ones."""
