"""Observation operators: H, from a state to what each observation would measure."""
