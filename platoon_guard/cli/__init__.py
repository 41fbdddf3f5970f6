"""The ``platoon-guard`` command."""
