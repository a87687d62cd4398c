"""Tables in and out of files. Import from the modules: this one stays light on purpose."""
