"""What people are shown: summaries, pages, reports and plots."""
