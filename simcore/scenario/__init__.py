"""YAML to a validated, frozen `Scenario`."""
