"""Two-stage linear recourse by the vertices and rays of its dual, which leaves a model with no recourse at all."""
