"""Settings that the innovations choose: spread, inflation, radius and hybrid weight."""
