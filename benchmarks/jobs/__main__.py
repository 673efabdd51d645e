"""Call MODULE.FUNCTION with a JSON list of arguments, and print what it returns."""

import json
import sys
from importlib import import_module

module, function = sys.argv[1].split(".")
print(json.dumps(getattr(import_module(f"benchmarks.jobs.{module}"), function)(*json.loads(sys.argv[2]))))
