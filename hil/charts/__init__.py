"""What the dashboard and the report share: a channel's history, thinned, and the charts that draw it."""
