"""What every layer may use: options, the log of a call, and late imports."""
