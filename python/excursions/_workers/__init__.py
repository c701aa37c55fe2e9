"""Work on an executor: tasks, and the fields that its workers keep between them."""

from .jobs import HeldGaussian, control_for
from .spread import spread

__all__ = ["HeldGaussian", "control_for", "spread"]
