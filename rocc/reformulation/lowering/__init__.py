"""The IR to a conic program: worst cases, risk measures and criteria."""
