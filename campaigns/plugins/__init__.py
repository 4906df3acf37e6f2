"""Finding, fingerprinting, loading and configuring plug-ins."""
