"""The asv benchmarks. A class's `small` replaces parameters when the test suite runs it."""
