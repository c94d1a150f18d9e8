"""One member over time: data quality, events, remaining life, alerts and the verdict. No I/O."""
