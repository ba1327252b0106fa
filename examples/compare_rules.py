"""Compare three sampling rules on the reference problem, and draw a figure for a journal's column."""

import ctrecon

result = ctrecon.compare(rules=["uniform", "max-distance", "skm:beta=64"], trials=3, steps=20_000)
for rule in result.record["verdict"]["rules"]:
    print(f"{rule['label']:14} needs {rule['steps']['median']:6.0f} steps")
result.export("rules.pdf", width=3.4, errors=True, overwrite=True)
