"""Many small problems at once."""

from smplcp.batch.many import solve_many

__all__ = ["solve_many"]
