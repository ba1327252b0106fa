"""Results in memory, and the folder on disk that holds them. docs/results.md describes the format."""
