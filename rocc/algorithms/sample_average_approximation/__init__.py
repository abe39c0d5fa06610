"""Sample average approximation (SAA): plans from draws, and confidence bounds on the true optimum."""
