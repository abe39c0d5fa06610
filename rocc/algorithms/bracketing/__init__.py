"""What bracketing algorithms share: the tracker of both sides, and relaxations on listed outcomes."""
