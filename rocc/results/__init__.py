"""A solution in the terms of the model: values, rules, reports, and the checks that users can run on it."""
