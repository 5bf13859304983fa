"""The daemon behind `sectrust node`: its local API, configuration, metrics and logs."""
