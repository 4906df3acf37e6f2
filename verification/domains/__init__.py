"""One folder a domain: its catalogue, campaign, exhibits, metrics and its side of `apply` and `inspect`."""
