"""The documented path of `create_views`."""
