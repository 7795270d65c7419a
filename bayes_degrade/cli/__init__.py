"""The command line: arguments in, files out. Heavy imports wait until they are needed."""
