"""What a solve runs on: options, limits, counters, the schedule of steps, threads, ranks and devices."""
