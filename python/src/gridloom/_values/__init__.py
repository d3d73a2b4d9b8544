"""Values as they travel. A host uses this too, so it needs only the standard library and cloudpickle."""
