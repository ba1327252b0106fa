"""Questions put to the data, by small reconstructions: one file for each."""
