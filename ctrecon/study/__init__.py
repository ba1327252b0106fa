"""Rules times trials: what is to be run, running it, and which rule did best."""
