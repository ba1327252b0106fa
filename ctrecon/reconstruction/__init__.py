"""From a `Scan` and a `Method` to settings with nothing left automatic, and then to an image or a volume."""
