"""`--state FILE`: sessions and their decisions, carried from run to run with no Kafka."""
