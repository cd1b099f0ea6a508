"""The page that shows a routing: live on the dashboard, or as a report in one file."""
