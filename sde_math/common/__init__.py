"""What every layer needs: errors, progress, settings and careful file access."""
