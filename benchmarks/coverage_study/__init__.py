"""The coverage benchmark. It is not named `coverage`, because numba imports any module of that name."""
