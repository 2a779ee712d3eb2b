"""From fits to intervals."""
