"""Two-stage linear recourse on many scenarios, by cuts, without the extensive form."""
