"""What everything else stands on: checks, compiling, random streams, files and the machine's limits."""
