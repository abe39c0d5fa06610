"""Ways from a model to an answer, by one program or by many. `base` has their interface, and `choice` picks one."""
