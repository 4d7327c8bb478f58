"""Safe reading and writing of users' files. Knows nothing of scheduling."""
