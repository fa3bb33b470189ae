"""A battery beside a wind farm and a load, trading at one price."""
