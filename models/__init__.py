"""What decides: the cause network, the theft rules and the parameter set that holds both."""
