"""Collections of states: a library, a store of members, and anomalies that are read in pieces."""
