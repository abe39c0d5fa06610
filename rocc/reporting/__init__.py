"""From an answer to what users read: results as text, JSON and pages, and the analyses of a plan."""
