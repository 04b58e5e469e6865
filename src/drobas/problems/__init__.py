"""Decision problems: a cost, its feasible set and its conic form."""

from drobas.problems.base import Problem
from drobas.problems.convex_cost import ConvexCost
from drobas.problems.cvxpy_cost import CvxpyCost
from drobas.problems.newsvendor import Newsvendor
from drobas.problems.portfolio import Portfolio

__all__ = ["ConvexCost", "CvxpyCost", "Newsvendor", "Portfolio", "Problem"]
