"""Runs of many slots: scenarios, policies, workers, stored runs and their measures."""
