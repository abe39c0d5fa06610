"""A plan: the value of each `var` and a policy for the recourse; and the sizes and measures that follow from one."""
