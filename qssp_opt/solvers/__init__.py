"""One module or folder for each method, behind one solve(). Knows nothing of orbits."""

THREAD_NAME = "qssp-search"  # here, so that the command can know it without loading NumPy
