"""The prior `edges`: a reweighted total variation, for flat regions whose edges lie on the pixels."""
