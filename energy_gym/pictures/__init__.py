"""Plots and rendering, on one set of panels."""
