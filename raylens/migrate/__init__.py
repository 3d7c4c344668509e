"""The one place that knows what earlier releases stored. Each module turns an old form into today's."""
