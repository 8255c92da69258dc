"""A real Apache Kafka on this machine, from pip and Maven Central alone."""
