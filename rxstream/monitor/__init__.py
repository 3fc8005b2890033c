"""The operator's view: a read-only web page, a health check and Prometheus metrics."""
