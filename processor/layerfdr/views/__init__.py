"""What an experiment's owner is shown, in the dashboard and in a report. Nothing here knows of Kafka or HTTP."""
