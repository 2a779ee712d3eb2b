"""What is wrong or suspect in a panel, and how to say so."""
