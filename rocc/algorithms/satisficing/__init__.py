"""Maximise S-MOS: `sup over u >= 0 of E min(1, u_i excess_i)`, a lower bound on the chance of meeting all targets."""
