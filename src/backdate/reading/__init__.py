"""From a location to a frame."""
