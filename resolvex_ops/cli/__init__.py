"""The ``resolvex`` command."""
