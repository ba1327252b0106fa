"""Reconstruct the scan file named on the command line, or else a simulated one, from every third view."""

import sys

import ctrecon

if len(sys.argv) > 1:
    scan = ctrecon.load_scan(sys.argv[1])
else:
    scan = ctrecon.load_scan("three-phases", size=128, views=120, photons=20_000)

for method in ("fbp", "sbp"):
    result = ctrecon.reconstruct(scan, method=method, every=3)
    print(f"{method}: the views held out are predicted to {result.runs[0]['holdout_error']:.1%}")
print(*result.assumptions, sep="\n")
result.save("measured-scan", overwrite=True)
