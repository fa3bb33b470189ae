"""Solvers that know every price."""
