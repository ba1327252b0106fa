"""From a file or a phantom to a `Scan`: reading, preparation, the centre and simulation."""
