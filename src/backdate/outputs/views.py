"""SQL views over a run's tables."""

from backdate.storage.views import create_views

__all__ = ["create_views"]
