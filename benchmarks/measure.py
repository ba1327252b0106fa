"""Run a command that prints JSON, and print its seconds, its peak memory in GB and that JSON.

This is a small process of its own, because on Linux a child's peak memory starts at its parent's.
"""

import json
import resource
import subprocess
import sys
import time

began = time.perf_counter()
printed = subprocess.run(sys.argv[1:], stdout=subprocess.PIPE, check=False).stdout
seconds = time.perf_counter() - began
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
print(json.dumps([seconds, peak, json.loads(printed)]))
