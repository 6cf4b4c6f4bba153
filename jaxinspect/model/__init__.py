"""What a component, a device and a policy are; their checks and files."""
