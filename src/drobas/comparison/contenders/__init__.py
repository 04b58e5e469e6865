"""The solvers that are compared, behind one small interface. They run in worker processes."""
