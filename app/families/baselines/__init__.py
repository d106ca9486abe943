"""The two models that any other has to beat."""
