"""What every design solves: isochromats, a goal on them, penalties and limits."""
