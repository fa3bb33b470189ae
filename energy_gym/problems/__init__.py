"""Problems: frozen parameters and the dynamics that follow from them."""
