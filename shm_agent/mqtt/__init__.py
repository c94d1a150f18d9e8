"""The connection to a broker, which the subscriber and the publisher share."""
