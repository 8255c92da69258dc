"""What layerfdr keeps in Kafka, and how it reaches it. Everything here runs on confluent-kafka."""
