"""Instances, solutions, their checks and their files. Knows no solver."""
