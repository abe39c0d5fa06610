"""Linear decision rules in which most coefficients are 0: grown until a bound proves them as good as the full ones."""
