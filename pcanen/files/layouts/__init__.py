"""Layouts: descriptions in YAML of how a model's files hold its state. The shipped ones are in conf/layouts."""
