"""What every layer needs: compiled-code helpers, checks, limits, safe files, workers."""
