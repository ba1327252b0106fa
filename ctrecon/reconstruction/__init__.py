"""From a `Scan` to an image: the method and its defaults, the TV prior and volumes."""
