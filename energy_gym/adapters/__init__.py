"""What we know about other libraries' envs, wrappers and models. None of those libraries is imported here."""
