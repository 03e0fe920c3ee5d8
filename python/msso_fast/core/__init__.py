"""What every layer shares: errors, input checks, results and optional imports."""
