"""Benders decomposition (the L-shaped method): two-stage linear recourse on many scenarios, by cuts."""
