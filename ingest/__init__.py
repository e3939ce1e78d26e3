"""The application: collecting, settling, the daemon and the command line."""
