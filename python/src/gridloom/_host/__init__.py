"""The process in which an engine runs Python tasks. docs/hosts.md describes how the two work together."""
