"""A ground station: its sky, its receivers and their monitors, simulated or recorded."""
