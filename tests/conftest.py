import matplotlib
from hypothesis import settings

matplotlib.use("Agg")
# The first example of a property may compile a kernel, so there is no deadline.
settings.register_profile("drobas", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("drobas")
