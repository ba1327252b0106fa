"""Rules times trials: metrics, verdicts, the experiments of the paper and the saved format."""
