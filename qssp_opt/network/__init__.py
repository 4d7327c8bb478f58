"""Orbits, stations, geometry and link physics: from a time to an instance."""
