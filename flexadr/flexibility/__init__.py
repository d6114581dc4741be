"""Asset models, the planner, flexibility estimators and thermal fitting."""
