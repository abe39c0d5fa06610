"""What a model is made of: expressions, probability laws, ambiguity sets and risk measures."""
