"""Solvers for problems that are too large to solve exactly. Each gives a *bracket* around the optimum.

The lower bound is the value of a good policy, measured by simulation. The upper bound comes from an information
relaxation (`continuous`, `hsmm`) or from the cuts of stochastic dual dynamic programming (`fleet`).
"""
