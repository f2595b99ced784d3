"""What the columns of an observation file mean: values, errors, flags, positions and times, in the forecast's terms."""
