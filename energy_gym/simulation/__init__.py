"""Actions, the simulator, policies, and the loop that plays episodes side by side."""
