"""Sets of outcomes, and all that follows from the facts about a distribution."""
