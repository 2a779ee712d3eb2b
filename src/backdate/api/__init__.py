"""What a program calls: `Study`, `Result` and `load_run`."""
