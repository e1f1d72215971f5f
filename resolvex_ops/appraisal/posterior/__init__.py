"""The posterior of a linear problem: exact, or by probes."""
