"""The search for a plan. docs/planning.md explains it."""
