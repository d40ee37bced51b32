"""From one jump to its waves."""
