"""The conic program, and what builds, reduces, scales and checks one."""
