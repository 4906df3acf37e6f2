"""What a log shows of a detector: its false alarms, the faults that it catches, and those that it does not."""
