"""From saved results to galleries, curves, tables and HTML. Nothing here solves."""
