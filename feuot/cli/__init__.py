"""The `feuot` command. Each subcommand is a function, whose module loads only when it runs."""
