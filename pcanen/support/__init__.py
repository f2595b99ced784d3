"""What every stage needs: errors, settings, units, random streams, progress and stored files."""
